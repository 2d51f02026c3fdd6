package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/rpc/internal/budget"
)

// Calls in progress are bounded by connection and method, and by node. Those
// that keep a session alive stand outside the node's bound, so that no flood
// of reads can cost anyone a lease.
const (
	maxInFlight        = 4096
	maxSessionInFlight = 16
	maxNodeInFlight    = 32768
)

// drainTimeout is how long the last replies of a connection may take to write.
const drainTimeout = time.Second

func isSessionMethod(method string) bool {
	return method == string(Renew) || method == string(Attach) || method == string(EndSession)
}

// Load counts a node's calls in progress, and their bytes.
type Load struct {
	calls atomic.Int64
	Bytes *budget.Budget // nil for no bound
}

type shareKey struct{}

// Reserve takes room for n bytes of a call's reply, before its method builds them.
func Reserve(ctx context.Context, n int) error {
	share, _ := ctx.Value(shareKey{}).(*budget.Share)
	if err := share.Grow(n); err != nil {
		return &Error{Code: CodeFull, Message: err.Error()}
	}
	return nil
}

// Mux holds a node's methods. Peer is its state for one connection.
type Mux[Peer any] map[string]func(context.Context, Peer, []byte) ([]byte, error)

// Handle adds a method. An error that is not an [*Error] is sent as unavailable.
func Handle[Peer, Request, Reply any](
	mux Mux[Peer], m Method[Request, Reply], do func(Peer, context.Context, Request) (Reply, error),
) {
	mux[string(m)] = func(ctx context.Context, peer Peer, body []byte) ([]byte, error) {
		var req Request
		if err := json.Unmarshal(body, &req); err != nil {
			return nil, &Error{Code: CodeInvalid, Message: fmt.Sprintf("bad %s request: %v", m, err)}
		}
		reply, err := do(peer, ctx, req)
		if err != nil {
			return nil, err
		}
		return json.Marshal(reply)
	}
}

// Serve answers calls until the connection or ctx ends. The first call must be
// a hello that succeeds; conn's deadline is lifted then.
func (mux Mux[Peer]) Serve(ctx context.Context, conn net.Conn, peer Peer, load *Load) error {
	s := &serving[Peer]{mux: mux, peer: peer, load: load, out: writer{conn: conn}, inFlight: make(map[string]int)}
	ctx, cancel := context.WithCancel(ctx)
	defer func() {
		cancel()
		s.handlers.Wait()
		_ = conn.SetWriteDeadline(time.Now().Add(drainTimeout))
		s.out.idle.Wait()
	}()
	in := bufio.NewReader(conn)
	for greeted := false; ; greeted = true {
		f, err := readFrame(in, maxRequest)
		switch {
		case errors.Is(err, errFrame):
			return s.refuse(f, CodeInvalid, err.Error())
		case err != nil:
			return err
		case greeted == (f.word == string(Hello)):
			return s.refuse(f, CodeInvalid, "hello must be the first call, and come once")
		case greeted:
			s.start(ctx, f)
		default:
			body, err := mux[f.word](ctx, peer, f.body)
			if err := s.answer(f, body, err); err != nil {
				return err
			}
			_ = conn.SetDeadline(time.Time{})
		}
	}
}

type serving[Peer any] struct {
	mux      Mux[Peer]
	peer     Peer
	load     *Load
	out      writer
	handlers sync.WaitGroup

	mu       sync.Mutex
	inFlight map[string]int
}

// count adds to the calls in progress, and returns which bound they are over, or "".
func (s *serving[Peer]) count(method string, delta int) (over string) {
	limit := maxSessionInFlight
	if !isSessionMethod(method) {
		limit = maxInFlight
		if s.load.calls.Add(int64(delta)) > maxNodeInFlight {
			over = "node"
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inFlight[method] += delta
	if s.inFlight[method] > limit {
		over = "connection"
	}
	return over
}

func (s *serving[Peer]) start(ctx context.Context, f frame) {
	if s.mux[f.word] == nil {
		_ = s.refuse(f, CodeInvalid, fmt.Sprintf("this node has no method %.40q", f.word))
		return
	}
	share := s.load.Bytes.Share()
	if err := share.TryGrow(len(f.body)); err != nil {
		_ = s.refuse(f, CodeFull, err.Error())
		return
	}
	if over := s.count(f.word, +1); over != "" {
		share.Release()
		s.count(f.word, -1)
		_ = s.refuse(f, CodeFull, "too many calls in progress on this "+over)
		return
	}
	s.handlers.Go(func() {
		body, err := s.mux[f.word](context.WithValue(ctx, shareKey{}, share), s.peer, f.body)
		s.count(f.word, -1) // first, because the reply may bring the next call at once
		if err == nil {
			s.out.sendAndRelease(frame{f.id, wordOK, body}, share)
			return
		}
		share.Release()
		_ = s.answer(f, nil, err)
	})
}

func (s *serving[Peer]) answer(f frame, body []byte, err error) error {
	if err == nil {
		s.out.send(frame{f.id, wordOK, body})
		return nil
	}
	refusal := &Error{Code: CodeUnavailable, Message: err.Error()}
	errors.As(err, &refusal)
	return s.sendError(f, refusal)
}

func (s *serving[Peer]) refuse(f frame, code Code, message string) error {
	return s.sendError(f, &Error{Code: code, Message: message})
}

func (s *serving[Peer]) sendError(f frame, e *Error) error {
	body, _ := json.Marshal(e)
	s.out.send(frame{f.id, wordError, body})
	return e
}
