package raftnode

import (
	"net"
	"os"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"
)

// bareNetwork is Raft's own transport, which dials itself over pipes and answers every request.
type bareNetwork struct {
	*raft.NetworkTransport
	accepted chan net.Conn
	closed   chan struct{}

	far       []net.Conn
	readDelay time.Duration // before each kilobyte that the far end reads
	reads     atomic.Int32  // that the far end has finished
}

func newBareNetwork(t *testing.T, timeout, readDelay time.Duration) *bareNetwork {
	n := &bareNetwork{accepted: make(chan net.Conn), closed: make(chan struct{}), readDelay: readDelay}
	n.NetworkTransport = raft.NewNetworkTransportWithConfig(&raft.NetworkTransportConfig{
		Stream: bareStreams{n}, Logger: hclog.NewNullLogger(), MaxPool: pooledConns, Timeout: timeout,
	})
	go func() {
		for {
			select {
			case request := <-n.Consumer():
				request.Respond(&raft.AppendEntriesResponse{Success: true}, nil)
			case <-n.closed:
				return
			}
		}
	}()
	t.Cleanup(func() {
		require.NoError(t, n.Close())
		n.restartPeer()
		time.Sleep(readDelay)
	})
	return n
}

func (n *bareNetwork) restartPeer() {
	for _, conn := range n.far {
		_ = conn.Close()
	}
}

func (n *bareNetwork) send(entries ...*raft.Log) error {
	req := &raft.AppendEntriesRequest{RPCHeader: header("a"), Term: 1, Entries: entries}
	return n.AppendEntries("b", "b", req, new(raft.AppendEntriesResponse))
}

type bareStreams struct{ *bareNetwork }

func (bareStreams) Addr() net.Addr { return idAddr("a") }

func (s bareStreams) Close() error {
	close(s.closed)
	return nil
}

func (s bareStreams) Dial(raft.ServerAddress, time.Duration) (net.Conn, error) {
	near, far := net.Pipe()
	s.far = append(s.far, far)
	s.accepted <- slowConn{far, s.bareNetwork}
	return near, nil
}

func (s bareStreams) Accept() (net.Conn, error) {
	select {
	case conn := <-s.accepted:
		return conn, nil
	case <-s.closed:
		return nil, net.ErrClosed
	}
}

type slowConn struct {
	net.Conn
	network *bareNetwork
}

func (c slowConn) Read(p []byte) (int, error) {
	defer c.network.reads.Add(1)
	time.Sleep(c.network.readDelay)
	return c.Conn.Read(p[:min(len(p), 1<<10)])
}

func TestLibraryUsesAPooledConnectionThatHasDied(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newBareNetwork(t, 0, 0)
		require.NoError(t, n.send())
		n.restartPeer()
		require.Error(t, n.send(), "Raft now dials again by itself: transport.pastDeadConns can go")
		require.NoError(t, n.send(), "Raft now keeps a connection that has failed: transport.pastDeadConns must change")
	})
}

func TestLibraryCutsOffAMessageThatIsMakingProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		large := &raft.Log{Data: make([]byte, 100<<10)}
		require.ErrorIs(t, newBareNetwork(t, 10*time.Second, time.Second).send(large), os.ErrDeadlineExceeded,
			"the time-out now follows progress: progress.go may go")
		require.NoError(t, newBareNetwork(t, 0, time.Minute).send(large),
			"a time-out of zero no longer means none: newTransport must change")
	})
}

func TestLibraryPassesOnAHeartbeatAfterOneRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newBareNetwork(t, time.Second, 0)
		require.NoError(t, n.send(), "with no handler a heartbeat is lost: transport.SetHeartbeatHandler must change")
		require.EqualValues(t, 1, n.reads.Load(), "inboundConn would take a heartbeat for progress")
	})
}

func TestLibraryAnswersThePipelinesMessages(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, err := bareStreams{newBareNetwork(t, 0, 0)}.Dial("b", 0)
		require.NoError(t, err)
		p := startPipeline(t, conn)
		p.sendEntries(1, 2)
		p.takeAnswers(1, 2)
		require.False(t, p.draining.Load(), "Raft's wire format has changed: pipeline.go must too, and still reach older nodes")
	})
}

// barePipeline never answers.
type barePipeline func(*raft.AppendEntriesRequest)

func (barePipeline) Consumer() <-chan raft.AppendFuture { return nil }
func (barePipeline) Close() error                       { return nil }

func (p barePipeline) AppendEntries(req *raft.AppendEntriesRequest, _ *raft.AppendEntriesResponse) (raft.AppendFuture, error) {
	p(req)
	return new(message), nil
}

func TestLibraryGivesAPipelineOneMessageAtATimeAndGoesOnAfterItsLastEntry(t *testing.T) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		resume, sizes := make(chan struct{}), make(chan int, 100)
		r.pipeline = barePipeline(func(req *raft.AppendEntriesRequest) {
			<-resume
			sizes <- len(req.Entries)
			if len(req.Entries) == r.config.MaxAppendEntries {
				req.Entries = []*raft.Log{{Index: r.LastIndex() - 1}}
			}
		})
		r.lead()
		for range 3 * r.config.MaxAppendEntries {
			r.Apply(nil, 0)
			synctest.Wait()
		}
		close(resume)
		synctest.Wait()
		require.Len(t, sizes, 2, "Raft now catches a follower up inside a pipeline: pipeline.advance can go")
		require.Equal(t, []int{1, r.config.MaxAppendEntries, 1}, []int{<-sizes, <-sizes, <-sizes},
			"Raft no longer goes on after the request's last entry: pipeline.advance must change")
	})
}
