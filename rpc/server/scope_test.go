package server_test

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/server"
)

func TestAScopeBoundsEveryMethod(t *testing.T) {
	tokens := filepath.Join(t.TempDir(), "tokens")
	require.NoError(t, os.WriteFile(tokens, []byte("all role=node\nci role=client prefix=ci.\n"), 0o600))
	ctx, s := loneNode(t, func(cfg *server.Config) { cfg.Node.Auth.TokenFile = tokens })
	all, err := client.Dial(ctx, client.Config{Servers: []string{s.Addr()}, Auth: auth.Config{Token: "all"}})
	require.NoError(t, err)
	defer func() { require.NoError(t, all.Close()) }()
	_, err = all.Lock(ctx, "payroll")
	require.NoError(t, err)
	_, err = all.TryLock(ctx, "payroll") // so that it counts as contended
	require.ErrorIs(t, err, client.ErrBusy)
	_, err = all.Listen(ctx, "payroll", "")
	require.NoError(t, err)

	conn := controlAs(ctx, t, s, "ci")
	const name = "cGF5cm9sbA==" // payroll, as JSON has bytes
	call := func(method, request string) (string, error) {
		reply, err := control.Method[json.RawMessage, json.RawMessage](method).Call(ctx, conn, []byte(request))
		return string(reply), err
	}
	// These name no lock. The table enforces the prefixes on an attached session.
	nameless := []string{"hello", "ping", "attach", "renew", "end_session", "status", "ready", "stats"}
	for _, method := range server.Methods() {
		if slices.Contains(nameless, method) {
			continue
		}
		_, err := call(method, `{"name":"`+name+`","holds":[{"name":"`+name+`"}],"prefix":"`+name+`","exact":true}`)
		var refusal *control.Error
		require.ErrorAs(t, err, &refusal, method)
		require.Equal(t, control.CodeDenied, refusal.Code, method)
	}
	for _, method := range []string{"list", "stats", "status", "ready"} {
		reply, err := call(method, "{}")
		require.NoError(t, err)
		require.NotContains(t, reply, name, method)
	}
}

// controlAs opens a control channel with a token.
func controlAs(ctx context.Context, t *testing.T, s *server.Server, token string) *control.Conn {
	guard, err := auth.NewClient(auth.Config{Token: token})
	require.NoError(t, err)
	secure, err := guard.Dial(sendRaw(t, "tcp", s.Addr(), nil), s.Addr())
	require.NoError(t, err)
	_, err = secure.Write(preamble(control.ChannelControl))
	require.NoError(t, err)
	_, err = control.ReadPreamble(secure)
	require.NoError(t, err)
	conn := control.NewConn(secure)
	_, err = control.Hello.Call(ctx, conn, control.HelloRequest{})
	require.NoError(t, err)
	return conn
}

func TestOnlyANodeCanKeepItsSessionOutOfListings(t *testing.T) {
	tokens := filepath.Join(t.TempDir(), "tokens")
	require.NoError(t, os.WriteFile(tokens, []byte("node role=node\nuser role=client\n"), 0o600))
	ctx, s := loneNode(t, func(cfg *server.Config) { cfg.Node.Auth.TokenFile = tokens })
	listed := func(dialling context.Context, token, name string) bool {
		cfg := client.Config{Servers: []string{s.Addr()}, Auth: auth.Config{Token: token}, Label: "http front end"}
		c, err := client.Dial(dialling, cfg)
		require.NoError(t, err)
		defer func() { require.NoError(t, c.Close()) }()
		_, err = c.Lock(ctx, name, client.Detached(), client.TTL(time.Minute))
		require.NoError(t, err)
		lock, err := c.Inspect(ctx, name)
		require.NoError(t, err)
		return lock.Holders[0].Session == c.Session()
	}
	require.True(t, listed(ctx, "node", "a"), "a label is not enough")
	require.True(t, listed(control.AsProxy(ctx), "user", "b"), "nor is a client's claim")
	require.False(t, listed(control.AsProxy(ctx), "node", "c"))
}
