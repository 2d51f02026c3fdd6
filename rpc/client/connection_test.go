package client

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/nodes"
	"github.com/quorlock/quorlock/rpc/client/internal/wake"
)

// scriptedCarrier is a queue pair on which each read and write waits for the test.
type scriptedCarrier struct {
	written     chan []byte
	input       chan []byte
	interrupted chan struct{} // has a token while the read deadline is past
	closed      chan struct{}
}

func (s *scriptedCarrier) Write(p []byte) (int, error) {
	select {
	case s.written <- slices.Clone(p):
		return len(p), nil
	case <-s.closed:
		return 0, io.ErrClosedPipe
	}
}

func (s *scriptedCarrier) Read(p []byte) (int, error) {
	select {
	case burst := <-s.input:
		return copy(p, burst), nil
	case <-s.interrupted:
		wake.Send(s.interrupted)
		return 0, os.ErrDeadlineExceeded
	case <-s.closed:
		return 0, io.EOF
	}
}

func (s *scriptedCarrier) SetReadDeadline(t time.Time) error {
	select {
	case <-s.interrupted:
	default:
	}
	if !t.IsZero() {
		wake.Send(s.interrupted)
	}
	return nil
}

func (s *scriptedCarrier) Close() error {
	select {
	case <-s.closed:
	default:
		close(s.closed)
	}
	return nil
}

// script drives a client whose leader and watchdog are played by the test.
type script struct {
	*testing.T
	client  *Client
	conn    *connection
	carrier *scriptedCarrier
	seen    progress
}

// runScript starts with a session that has resumed, and both roles free.
func runScript(t *testing.T, steps func(s *script)) {
	synctest.Test(t, func(t *testing.T) {
		c, err := Dial(t.Context(), Config{Servers: []string{"127.0.0.1:1"}, Lazy: true})
		require.NoError(t, err)
		carrier := &scriptedCarrier{make(chan []byte), make(chan []byte), make(chan struct{}, 1), make(chan struct{})}
		s := &script{T: t, client: c, carrier: carrier, conn: c.newConnection(&nodes.Attachment{Carrier: carrier})}
		defer func() { require.NoError(t, errors.Join(carrier.Close(), c.Close())) }()
		c.running = true
		c.install(s.conn)
		s.roles(readerBackground, writerBackground)

		c.callers.Add(1) // as if a lone caller were about to submit
		s.answer(s.takeWrite()...)
		s.roles(readerFree, writerFree)
		c.callers.Add(-1)
		steps(s)
	})
}

// roles checks who has each role once every goroutine is blocked.
func (s *script) roles(reader readerState, writer writerState) {
	s.Helper()
	synctest.Wait()
	s.client.mu.Lock()
	defer s.client.mu.Unlock()
	require.Equal(s, reader, s.conn.reader, "reader")
	require.Equal(s, writer, s.conn.writer, "writer")
}

// call starts a request. Its operation is not from the pool, which tests outside the bubble share.
func (s *script) call(ctx context.Context, r locks.Request) <-chan error {
	op := &operation{wake: make(chan struct{}, 1)}
	op.Request, op.OnDone = r, op.finishLocked
	result := make(chan error, 1)
	go func() { result <- s.client.do(ctx, op) }()
	synctest.Wait()
	return result
}

var nextNumber = locks.Request{Op: locks.OpNext, Names: []string{"sequence"}}

// takeWrite lets one write return, and returns the ids of its verbs.
func (s *script) takeWrite() (ids []locks.RequestID) {
	var frames fastpath.Reader
	for write := bytes.NewReader(<-s.carrier.written); write.Len() > 0; {
		require.NoError(s, frames.Fill(write))
	}
	for {
		frame, err := frames.Next()
		require.NoError(s, err)
		if frame == nil {
			return ids
		}
		var verb locks.Request
		require.NoError(s, fastpath.ParseVerb(frame, &verb))
		ids = append(ids, verb.ID)
	}
}

func (s *script) answer(ids ...locks.RequestID) {
	var burst []byte
	for _, id := range ids {
		burst = fastpath.AppendCompletion(burst, &locks.Result{ID: id, Status: locks.OK}, fastpath.Stamp{})
	}
	s.carrier.input <- burst
}

// quietTick is a look by the watchdog that finds no new completion. It reports whether the watchdog parks.
func (s *script) quietTick() (parked bool) {
	synctest.Wait()
	s.seen.bursts = s.conn.bursts
	_, parked = s.client.checkProgress(s.conn, &s.seen)
	return parked
}

func TestALoneCallerTakesBothRolesAndFreesThem(t *testing.T) {
	runScript(t, func(s *script) {
		result := s.call(s.Context(), nextNumber)
		s.roles(readerCaller, writerCaller)
		ids := s.takeWrite()
		s.roles(readerCaller, writerFree)
		s.answer(ids...)
		require.NoError(s, <-result)
		s.roles(readerFree, writerFree)
	})
}

func TestCallersThatJoinShareOneWriteAndInheritNoRole(t *testing.T) {
	runScript(t, func(s *script) {
		first := s.call(s.Context(), nextNumber)
		second, third := s.call(s.Context(), nextNumber), s.call(s.Context(), nextNumber)
		own := s.takeWrite()
		s.roles(readerCaller, writerBackground)
		others := s.takeWrite()
		require.Len(s, others, 2)
		s.roles(readerCaller, writerFree)

		s.answer(own...)
		require.NoError(s, <-first)
		s.roles(readerBackground, writerFree)
		s.answer(others...)
		require.NoError(s, errors.Join(<-second, <-third))
	})
}

func TestOnARingCallersThatJoinWriteForThemselves(t *testing.T) {
	runScript(t, func(s *script) {
		s.conn.OnRing = true
		first := s.call(s.Context(), nextNumber)
		ids := s.takeWrite()
		s.roles(readerCaller, writerFree)
		second := s.call(s.Context(), nextNumber)
		s.roles(readerCaller, writerCaller)
		s.answer(append(ids, s.takeWrite()...)...)
		require.NoError(s, errors.Join(<-first, <-second))
		s.roles(readerFree, writerFree)
	})
}

func TestTheWatchdogHandsASlowCallsReadingToTheBackground(t *testing.T) {
	runScript(t, func(s *script) {
		ctx, cancel := context.WithCancel(s.Context())
		defer cancel()
		result := s.call(ctx, nextNumber)
		s.takeWrite()
		require.False(s, s.quietTick(), "only the watchdog can free a caller that reads")
		s.roles(readerBackground, writerFree)
		cancel()
		require.ErrorIs(s, <-result, context.Canceled)
		require.NoError(s, s.conn.ctx.Err())
	})
}

func TestAnInterruptDuringACallersWriteIsNotLost(t *testing.T) {
	runScript(t, func(s *script) {
		result := s.call(s.Context(), nextNumber)
		s.quietTick()
		s.roles(readerCallerInterrupted, writerCaller)
		ids := s.takeWrite()
		s.roles(readerBackground, writerFree)
		s.answer(ids...)
		require.NoError(s, <-result)
	})
}

func TestTheBackgroundReadsAnIdleConnectionAndOutlastsAnInterrupt(t *testing.T) {
	runScript(t, func(s *script) {
		for range 2 {
			require.True(s, s.quietTick())
			s.roles(readerBackground, writerFree)
			require.NoError(s, s.conn.ctx.Err())
		}
		result := s.call(s.Context(), nextNumber)
		s.roles(readerBackground, writerCaller)
		require.Len(s, s.conn.wakeWatchdog, 1)
		s.answer(s.takeWrite()...)
		require.NoError(s, <-result)
	})
}

func TestACallerWithANearDeadlineWritesButDoesNotRead(t *testing.T) {
	runScript(t, func(s *script) {
		ctx, cancel := context.WithTimeout(s.Context(), minInlineRead-1)
		defer cancel()
		result := s.call(ctx, nextNumber)
		s.roles(readerFree, writerCaller)
		s.takeWrite()
		s.roles(readerBackground, writerFree)
		require.ErrorIs(s, <-result, context.DeadlineExceeded)
	})
}

func TestAWriteThatCouldBlockIsLeftToTheBackground(t *testing.T) {
	runScript(t, func(s *script) {
		ctx, cancel := context.WithCancel(s.Context())
		large := locks.Request{Op: locks.OpStore, Names: []string{"k"}, Data: strings.Repeat("x", maxInlineWrite)}
		result := s.call(ctx, large)
		s.roles(readerBackground, writerBackground)
		cancel()
		require.ErrorIs(s, <-result, context.Canceled)
	})
}

func TestACallerThatMeetsTheEndOfTheStreamDropsTheConnection(t *testing.T) {
	runScript(t, func(s *script) {
		result := s.call(s.Context(), nextNumber)
		s.takeWrite()
		require.NoError(s, s.carrier.Close())
		s.roles(readerFree, writerFree)
		require.ErrorIs(s, context.Cause(s.conn.ctx), io.EOF)
		require.Empty(s, result, "the call waits for the next connection")
	})
}
