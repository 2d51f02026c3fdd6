package client_test

import (
	"context"
	"math"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

// Callers share calls, so each must get its own answer whatever the others ask.
func TestConcurrentValidationsKeepTheirOwnAnswers(t *testing.T) {
	s := newStory(t)
	ended, cancel := context.WithCancel(s.ctx)
	cancel()
	var callers sync.WaitGroup
	for i := range 200 {
		name := strconv.Itoa(i) + strings.Repeat("\xff", i%2*500) // enough to fill several frames
		hold, err := s.a.Lock(s.ctx, name, client.Fast())
		require.NoError(t, err)
		callers.Go(func() {
			for round := range 10 {
				var opts []client.Option
				if round == 9 && i%3 == 0 {
					opts = append(opts, client.Stale(time.Minute))
				}
				switch {
				case round == 3 && i%50 == 0:
					_, err := s.b.Validate(s.ctx, "", 1)
					assert.ErrorIs(t, err, client.ErrInvalid)
				case round == 5 && i%7 == 0:
					if _, err := s.b.Validate(ended, name, hold.Token()); err != nil {
						assert.ErrorIs(t, err, context.Canceled)
					}
				case round == 7 && i%4 == 0:
					assert.NoError(t, hold.Unlock(s.ctx))
				}
				valid, err := s.b.Validate(s.ctx, name, hold.Token(), opts...)
				assert.NoError(t, err)
				assert.Equal(t, round < 7 || i%4 != 0, valid, "hold %d, round %d", i, round)
			}
		})
	}
	callers.Wait()
}

func TestAStaleValidationDoesNotWaitForAnothersNewerToken(t *testing.T) {
	skipIfShort(t)
	s := newStory(t)
	hold, err := s.a.Lock(s.ctx, "k")
	require.NoError(t, err)
	leader := s.cl.Leader(t)
	reader := s.cl.Client(t, func(cfg *client.Config) { cfg.ReadFrom, cfg.Lazy = s.cl.Addrs()[(leader+1)%3], true })
	_, err = reader.Validate(s.ctx, "k", hold.Token())
	require.NoError(t, err)
	s.cl.Kill(leader)
	s.cl.Kill((leader + 2) % 3)

	var callers sync.WaitGroup
	for range 50 {
		callers.Go(func() {
			_, err := reader.Validate(s.ctx, "k", math.MaxUint64, client.Stale(time.Hour))
			assert.ErrorIs(t, err, client.ErrUnavailable)
		})
		callers.Go(func() {
			valid, err := reader.Validate(s.ctx, "k", hold.Token(), client.Stale(time.Hour))
			assert.True(t, valid, err)
		})
	}
	callers.Wait()
}
