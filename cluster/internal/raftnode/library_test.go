package raftnode

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/datadir"
)

// The TestLibrary tests run hashicorp/raft with none of this package's work-arounds.
// Each passes because of a behaviour that the package relies on or makes up for. If
// one fails after an upgrade, its message names the code that can go, or must change.

// bareTimeout is that of a bareRaft's elections, which no test waits for.
const bareTimeout = time.Hour

// bareRaft is voter "a" of a, b and c, in memory. The test plays b, and c is away.
type bareRaft struct {
	*raft.Raft
	t           *testing.T
	config      *raft.Config
	store       *raft.InmemStore
	requests    chan raft.RPC
	onHeartbeat func(raft.RPC) // Raft's fast path

	// These must be set before start.
	fsm         raft.FSM
	beforeWrite func(key string) error // the key is "log" for entries
	onAppend    func(*raft.AppendEntriesRequest, *raft.AppendEntriesResponse) error
	refuseVotes bool
	pipeline    raft.AppendPipeline // to b
}

// withBareRaft runs a test on a fake clock, with a node that is bootstrapped and not yet started.
func withBareRaft(t *testing.T, test func(*testing.T, *bareRaft)) {
	synctest.Test(t, func(t *testing.T) {
		r := &bareRaft{
			t: t, config: raft.DefaultConfig(), store: raft.NewInmemStore(), requests: make(chan raft.RPC),
			fsm:         bareFSM{},
			beforeWrite: func(string) error { return nil },
			onAppend:    func(*raft.AppendEntriesRequest, *raft.AppendEntriesResponse) error { return nil },
		}
		c := r.config
		c.LocalID, c.Logger, c.CommitTimeout = "a", hclog.NewNullLogger(), commitTimeout
		c.HeartbeatTimeout, c.ElectionTimeout, c.LeaderLeaseTimeout = bareTimeout, bareTimeout, bareTimeout
		require.NoError(t, r.bootstrap())
		test(t, r)
	})
}

func (r *bareRaft) bootstrap() error {
	store := bareStore{r.store, r}
	return raft.BootstrapCluster(r.config, store, store, raft.NewInmemSnapshotStore(), nil, bareVoters)
}

var bareVoters = datadir.Configuration("a", "b", "c")

func (r *bareRaft) start() {
	_, addresses := raft.NewInmemTransport("a")
	store, transport := bareStore{r.store, r}, bareTransport{addresses, r}
	started, err := raft.NewRaft(r.config, r.fsm, store, store, raft.NewInmemSnapshotStore(), transport)
	require.NoError(r.t, err)
	r.Raft = started
	r.t.Cleanup(func() { require.NoError(r.t, started.Shutdown().Error()) })
}

// lead starts the node, and has it elected in term 2. Its log then ends at index 2.
func (r *bareRaft) lead() {
	r.start()
	r.receive(&raft.TimeoutNowRequest{RPCHeader: header("a")})
	require.Equal(r.t, raft.Leader, r.State(), "TimeoutNow does not start an election at once: electSelf must change")
}

// send passes Raft a request, and does not wait for the answer.
func (r *bareRaft) send(request any, body io.Reader) <-chan raft.RPCResponse {
	answer := make(chan raft.RPCResponse, 1)
	go func() { r.requests <- raft.RPC{Command: request, Reader: body, RespChan: answer} }()
	synctest.Wait()
	return answer
}

func (r *bareRaft) receive(request any) any {
	answer := <-r.send(request, nil)
	require.NoError(r.t, answer.Error)
	return answer.Response
}

// accepts has b, as leader of a term, send so many entries after prev.
func (r *bareRaft) accepts(term uint64, prev EntryID, entries, commit uint64) bool {
	return r.receive(bareAppend(term, prev, entries, commit)).(*raft.AppendEntriesResponse).Success
}

func bareAppend(term uint64, prev EntryID, entries, commit uint64) *raft.AppendEntriesRequest {
	req := &raft.AppendEntriesRequest{
		RPCHeader: header("b"), Term: term, PrevLogEntry: prev.Index, PrevLogTerm: prev.Term, LeaderCommitIndex: commit,
	}
	for i := range entries {
		req.Entries = append(req.Entries, &raft.Log{Index: prev.Index + 1 + i, Term: term, Type: raft.LogNoop})
	}
	return req
}

func (r *bareRaft) grants(req *raft.RequestVoteRequest) bool {
	return r.receive(req).(*raft.RequestVoteResponse).Granted
}

// stallLog holds up the writes of entries, from the call of stall until that of resume.
func (r *bareRaft) stallLog() (stall, resume func()) {
	stalled, resumed := make(chan struct{}), make(chan struct{})
	r.beforeWrite = func(key string) error {
		select {
		case <-stalled:
			if key == "log" {
				<-resumed
			}
		default:
		}
		return nil
	}
	return func() { close(stalled) }, func() { close(resumed) }
}

type bareStore struct {
	*raft.InmemStore
	node *bareRaft
}

func (s bareStore) write(key string, do func() error) error {
	if err := s.node.beforeWrite(key); err != nil {
		return err
	}
	return do()
}

func (s bareStore) StoreLog(entry *raft.Log) error { return s.StoreLogs([]*raft.Log{entry}) }

func (s bareStore) StoreLogs(entries []*raft.Log) error {
	return s.write("log", func() error { return s.InmemStore.StoreLogs(entries) })
}

func (s bareStore) Set(key, value []byte) error {
	return s.write(string(key), func() error { return s.InmemStore.Set(key, value) })
}

func (s bareStore) SetUint64(key []byte, value uint64) error {
	return s.write(string(key), func() error { return s.InmemStore.SetUint64(key, value) })
}

var errAway = errors.New("the peer is away")

// bareTransport has no pre-vote, and a pipeline only if the test gives it one.
type bareTransport struct {
	raft.Transport
	node *bareRaft
}

func (t bareTransport) Consumer() <-chan raft.RPC            { return t.node.requests }
func (t bareTransport) SetHeartbeatHandler(h func(raft.RPC)) { t.node.onHeartbeat = h }

func (t bareTransport) AppendEntriesPipeline(raft.ServerID, raft.ServerAddress) (raft.AppendPipeline, error) {
	if t.node.pipeline == nil {
		return nil, raft.ErrPipelineReplicationNotSupported
	}
	return t.node.pipeline, nil
}

func (t bareTransport) AppendEntries(id raft.ServerID, _ raft.ServerAddress,
	req *raft.AppendEntriesRequest, resp *raft.AppendEntriesResponse,
) error {
	if id != "b" {
		return errAway
	}
	*resp = raft.AppendEntriesResponse{Term: req.Term, Success: true}
	return t.node.onAppend(req, resp)
}

func (t bareTransport) RequestVote(id raft.ServerID, _ raft.ServerAddress,
	req *raft.RequestVoteRequest, resp *raft.RequestVoteResponse,
) error {
	if id != "b" {
		return errAway
	}
	*resp = raft.RequestVoteResponse{Term: req.Term, Granted: !t.node.refuseVotes}
	return nil
}

type bareFSM struct{}

func (bareFSM) Apply(*raft.Log) any                  { return nil }
func (bareFSM) Snapshot() (raft.FSMSnapshot, error)  { return bareFSM{}, nil }
func (bareFSM) Restore(io.ReadCloser) error          { return nil }
func (bareFSM) Persist(sink raft.SnapshotSink) error { return sink.Close() }
func (bareFSM) Release()                             {}
