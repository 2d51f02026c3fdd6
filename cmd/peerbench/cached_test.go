package main

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

func TestAResourceNoticesFailedExclusion(t *testing.T) {
	var r resource
	a, b, nothing := new(client.Client), new(client.Client), func() {}
	require.NoError(t, r.use(a, 1, nothing))
	require.NoError(t, r.use(a, 1, nothing), "uses of a cached hold share its token")
	require.Error(t, r.use(b, 1, nothing), "two clients do not")
	require.NoError(t, r.use(b, 2, func() { require.ErrorIs(t, r.use(a, 3, nothing), errOverlap) }))
	require.Error(t, r.use(a, 1, nothing), "a has entered a hold that it gave back")
}

// recorder is a system whose clients only note who took which name.
type recorder struct {
	system
	clients int
	takers  map[string][]int
}

type recorderConn struct {
	*recorder
	id int
}

func (r *recorder) connect(context.Context) (connection, error) {
	r.clients++
	return recorderConn{r, r.clients}, nil
}

func (recorderConn) close() {}

func (c recorderConn) locker(key string) func(context.Context, func()) error {
	return func(context.Context, func()) error {
		c.takers[key] = append(c.takers[key], c.id)
		return nil
	}
}

func TestOneAcquireInTenMoves(t *testing.T) {
	r := &recorder{takers: make(map[string][]int)}
	steps, done, err := moving.connect(t.Context(), r)
	require.NoError(t, err)
	defer done()
	require.Len(t, steps, 1)
	for range 1001 {
		require.NoError(t, steps[0](t.Context()))
	}
	moves, takers := 0, r.takers[sharedKey]
	for i, taker := range takers[1:] {
		if taker != takers[i] {
			moves++
		}
	}
	require.Equal(t, 100, moves)
}
