package control

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"
)

// maxInFlight bounds one connection's calls of one method, so that a flood of
// reads leaves room for the renewal.
const maxInFlight = 4096

// Mux holds a node's methods. Peer is its state for one connection.
type Mux[Peer any] map[string]func(context.Context, Peer, []byte) ([]byte, error)

// Handle adds a method. An error that is not an [*Error] is sent as unavailable.
func Handle[Peer, Request, Reply any](mux Mux[Peer], m Method[Request, Reply], do func(Peer, context.Context, Request) (Reply, error)) {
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
func (mux Mux[Peer]) Serve(ctx context.Context, conn net.Conn, peer Peer) error {
	s := &serving[Peer]{mux: mux, peer: peer, out: writer{conn: conn}, inFlight: make(map[string]int)}
	ctx, cancel := context.WithCancel(ctx)
	defer func() {
		cancel()
		s.handlers.Wait()
		_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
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
			if err := s.answer(ctx, f); err != nil {
				return err
			}
			_ = conn.SetDeadline(time.Time{})
		}
	}
}

type serving[Peer any] struct {
	mux      Mux[Peer]
	peer     Peer
	out      writer
	handlers sync.WaitGroup

	mu       sync.Mutex
	inFlight map[string]int
}

func (s *serving[Peer]) count(method string, delta int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.inFlight[method] += delta
	return s.inFlight[method]
}

func (s *serving[Peer]) start(ctx context.Context, f frame) {
	switch {
	case s.mux[f.word] == nil:
		_ = s.refuse(f, CodeInvalid, fmt.Sprintf("this node has no method %.40q", f.word))
	case s.count(f.word, +1) > maxInFlight:
		s.count(f.word, -1)
		_ = s.refuse(f, CodeFull, "too many calls in progress on this connection")
	default:
		s.handlers.Go(func() {
			defer s.count(f.word, -1)
			_ = s.answer(ctx, f)
		})
	}
}

func (s *serving[Peer]) answer(ctx context.Context, f frame) error {
	body, err := s.mux[f.word](ctx, s.peer, f.body)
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
