package nodes

import (
	"context"
	"net"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/rpc/client/internal/clock"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
)

type dialer = func(ctx context.Context, network, address string) (net.Conn, error)

func newPool(t *testing.T, dial dialer, seeds ...string) *Pool {
	guard, err := auth.NewClient(auth.Config{})
	require.NoError(t, err)
	cfg := Config{Seeds: seeds, Dial: dial, Guard: guard, Clock: new(clock.Clock), Debug: func(string, ...any) {}}
	cfg.Clock.Start(clock.ThisMachine)
	p := New(t.Context(), cfg)
	t.Cleanup(p.Close)
	return p
}

func TestOnlyANodeThatTookTheConnectionIsSaidNotToGreet(t *testing.T) {
	blackHole := func(ctx context.Context, _, _ string) (net.Conn, error) {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	mute := func(context.Context, string, string) (net.Conn, error) {
		conn, _ := net.Pipe()
		return conn, nil
	}
	for want, dial := range map[string]dialer{
		"no answer from a:1": blackHole,
		"no leader found (a:1: " + errNoGreeting.Error() + ")": mute,
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), 2*handshakeTimeout)
			defer cancel()
			_, err := newPool(t, dial, "a:1").Connect(ctx, Search{})
			require.ErrorIs(t, err, errs.ErrUnavailable)
			require.EqualError(t, err, "timed out: cluster is unavailable: "+want)
		})
	}
}

func TestAClientIsDeniedWhileMostNodesRefuseIt(t *testing.T) {
	p := newPool(t, nil, "a:1", "b:1", "c:1")
	for range 2 {
		require.NotErrorIs(t, p.classifyAuthError("a:1", auth.ErrRefused), errs.ErrDenied)
	}
	require.NoError(t, p.Denial())

	err := p.classifyAuthError("b:1", auth.ErrRefused)
	require.ErrorIs(t, err, errs.ErrDenied)
	require.ErrorIs(t, err, auth.ErrRefused)
	require.ErrorIs(t, p.Explain(), errs.ErrDenied)

	require.NoError(t, p.classifyAuthError("a:1", nil))
	require.NoError(t, p.Denial())
}
