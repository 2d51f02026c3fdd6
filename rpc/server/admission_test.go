package server_test

import (
	"context"
	"crypto/rand"
	"io"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/auth/ca"
	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/server"
)

const waitTimeout = 30 * time.Second

func loneConfig(t *testing.T) server.Config {
	cfg := server.Config{Listen: "127.0.0.1:0"}
	cfg.Node.ID, cfg.Node.DataDir, cfg.Node.Listen = "n1", t.TempDir(), "127.0.0.1:0"
	return cfg
}

// loneNode starts a cluster of one, and waits until it leads.
func loneNode(t *testing.T, configure func(*server.Config)) (context.Context, *server.Server) {
	t.Parallel()
	cfg := loneConfig(t)
	configure(&cfg)
	s, err := server.Start(cfg)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	ctx, cancel := context.WithTimeout(context.Background(), 2*waitTimeout)
	t.Cleanup(cancel)
	testkit.Eventually(t, "the node is ready", func() bool { return s.Node().Ready(ctx) == nil })
	return ctx, s
}

func sendRaw(t *testing.T, network, addr string, data []byte) net.Conn {
	t.Helper()
	conn, err := net.Dial(network, addr)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(waitTimeout)))
	_, err = conn.Write(data)
	require.NoError(t, err)
	return conn
}

// readUntilClosed returns what the node sends before it hangs up.
func readUntilClosed(t *testing.T, conn net.Conn) []byte {
	t.Helper()
	words, err := io.ReadAll(conn)
	require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
	return words
}

func preamble(channel control.Channel) []byte {
	return control.Preamble{Channel: channel, Versions: control.Supported}.Bytes()
}

func openControl(ctx context.Context, t *testing.T, s *server.Server, hello control.HelloRequest) (*control.Conn, error) {
	t.Helper()
	raw := sendRaw(t, "tcp", s.Addr(), preamble(control.ChannelControl))
	_, err := control.ReadPreamble(raw)
	require.NoError(t, err)
	conn := control.NewConn(raw)
	_, err = control.Hello.Call(ctx, conn, hello)
	return conn, err
}

func TestASessionAndItsQueuePairNeedTheirSecrets(t *testing.T) {
	ctx, s := loneNode(t, func(*server.Config) {})
	conn, err := openControl(ctx, t, s, control.HelloRequest{})
	require.NoError(t, err)
	a, err := control.Attach.Call(ctx, conn, control.AttachRequest{TTL: time.Minute})
	require.NoError(t, err)

	other, err := openControl(ctx, t, s, control.HelloRequest{})
	require.NoError(t, err)
	for _, guess := range []string{"", a.Secret[1:], rand.Text()} {
		_, err = control.Attach.Call(ctx, other, control.AttachRequest{Session: a.Session, Secret: guess})
		require.ErrorContains(t, err, "expired")
	}
	verbs := preamble(control.ChannelVerbs)
	require.Equal(t, verbs, readUntilClosed(t, sendRaw(t, "tcp", s.Addr(), append(verbs, make([]byte, control.TicketSize)...))))
	if fastpath.RingSupported {
		require.Empty(t, readUntilClosed(t, sendRaw(t, "unix", a.Ring.Socket, make([]byte, control.TicketSize))))
		proof := make([]byte, control.TicketSize)
		_, err = io.ReadFull(sendRaw(t, "unix", a.Ring.Socket, a.Ring.Ticket), proof)
		require.NoError(t, err)
		require.Equal(t, a.Ring.Proof, proof)
		require.Empty(t, readUntilClosed(t, sendRaw(t, "unix", a.Ring.Socket, a.Ring.Ticket)), "a ticket is good once")
	}
	resumed, err := control.Attach.Call(ctx, other, control.AttachRequest{Session: a.Session, Secret: a.Secret})
	require.NoError(t, err)
	require.Equal(t, a.Session, resumed.Session)
}

func TestTheClientPortNegotiatesOrSaysWhatItIs(t *testing.T) {
	ctx, s := loneNode(t, func(*server.Config) {})
	newer := control.Preamble{Channel: control.ChannelControl, Versions: control.Versions{Lowest: 1, Highest: 9}}
	raw := sendRaw(t, "tcp", s.Addr(), newer.Bytes())
	_, err := control.ReadPreamble(raw)
	require.NoError(t, err)
	_, err = control.Hello.Call(ctx, control.NewConn(raw), control.HelloRequest{})
	require.NoError(t, err)

	newer.Versions.Lowest = 8
	require.Equal(t, preamble(control.ChannelControl), readUntilClosed(t, sendRaw(t, "tcp", s.Addr(), newer.Bytes())))
	require.Equal(t, preamble(0), readUntilClosed(t, sendRaw(t, "tcp", s.Addr(), []byte("GET / HTTP/1.1\r\n\r\n"))))
	require.Equal(t, preamble(99), readUntilClosed(t, sendRaw(t, "tcp", s.Addr(), preamble(99))))

	_, err = client.Dial(ctx, client.Config{Servers: []string{s.Addr()}, Auth: auth.Config{Token: "secret"}})
	require.ErrorIs(t, err, client.ErrDenied)
	require.ErrorContains(t, err, "answers in plain text")

	_, err = client.Dial(ctx,
		client.Config{Servers: []string{"mock"}, Dial: func(context.Context, string, string) (net.Conn, error) {
			near, far := net.Pipe()
			go func() { _, _ = control.ReadPreamble(far); _, _ = far.Write(newer.Bytes()) }()
			return near, nil
		}})
	require.ErrorIs(t, err, client.ErrProtocolVersion)
}

func TestEveryHandshakeHasADeadline(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	folder := ca.Folder{Dir: t.TempDir()}
	require.NoError(t, folder.Init())
	files, err := folder.Issue(ca.Request{Identity: auth.Identity{Name: "n1", Role: auth.Node}})
	require.NoError(t, err)
	ctx, s := loneNode(t, func(cfg *server.Config) {
		cfg.Node.Auth = files
		cfg.HTTP.Listen, cfg.Dflockd.Listen, cfg.Memcached.Listen, cfg.Dlock.Listen = cfg.Listen, cfg.Listen, cfg.Listen, cfg.Listen
		cfg.Redis.Listen = cfg.Listen
	})
	admitted, err := client.Dial(ctx, client.Config{Servers: []string{s.Addr()}, Auth: files, Transport: client.TCP})
	require.NoError(t, err)
	defer func() { require.NoError(t, admitted.Close()) }()

	addrs := []string{s.Addr(), s.Node().Addr()}
	for _, name := range []string{"http", "dflockd", "memcached", "dlock", "redis"} {
		addrs = append(addrs, s.FrontEndAddr(name).String())
	}
	var stalled []net.Conn
	for _, addr := range addrs {
		stalled = append(stalled, sendRaw(t, "tcp", addr, nil), sendRaw(t, "tcp", addr, []byte{22, 3, 1}))
	}
	guard, err := auth.NewClient(files)
	require.NoError(t, err)
	for _, data := range [][]byte{nil, preamble(control.ChannelControl), preamble(control.ChannelVerbs)} {
		conn, err := guard.Dial(sendRaw(t, "tcp", s.Addr(), nil), s.Addr())
		require.NoError(t, err)
		_, err = conn.Write(data)
		require.NoError(t, err)
		stalled = append(stalled, conn)
	}
	for _, conn := range stalled {
		readUntilClosed(t, conn)
	}
	_, err = admitted.TryLock(ctx, "outlives the deadline")
	require.NoError(t, err)
}

func TestAFullNodeRefusesNewcomersAndKeepsItsLeases(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	const limit, ttl = 4, 3 * time.Second
	ctx, s := loneNode(t, func(cfg *server.Config) { cfg.MaxConnections = limit })
	var mu sync.Mutex
	var sockets []net.Conn
	holder, err := client.Dial(ctx, client.Config{
		Servers: []string{s.Addr()}, SessionTTL: ttl,
		Dial: func(ctx context.Context, network, addr string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, addr)
			mu.Lock()
			defer mu.Unlock()
			sockets = append(sockets, conn)
			return conn, err
		},
	})
	require.NoError(t, err)
	defer func() { require.NoError(t, holder.Close()) }()
	hold, err := holder.Lock(ctx, "kept")
	require.NoError(t, err)

	// These come by the reserve, so the node stays full when the holder's connection breaks.
	var others []*control.Conn
	for range limit {
		conn, err := openControl(ctx, t, s, control.HelloRequest{Resuming: true})
		require.NoError(t, err)
		others = append(others, conn)
	}
	mu.Lock()
	require.NoError(t, sockets[0].Close())
	mu.Unlock()

	// Were a refusal slow, this would end by its context, with another error.
	newcomer := client.Config{Servers: []string{s.Addr()}, Timeout: time.Hour}
	for end := holder.SessionExpires().Add(ttl / 2); time.Now().Before(end); time.Sleep(5 * time.Millisecond) {
		_, err := client.Dial(ctx, newcomer)
		require.ErrorIs(t, err, client.ErrFull)
		_, err = control.List.Call(ctx, others[0], control.ListRequest{})
		require.NoError(t, err)
	}
	require.NoError(t, hold.Context().Err())
	require.NoError(t, hold.Unlock(ctx))

	for _, conn := range others {
		conn.Close()
	}
	testkit.Eventually(t, "there is room again", func() bool {
		c, err := client.Dial(ctx, newcomer)
		return err == nil && c.Close() == nil
	})
}

func TestAFrontEndsPortHasTheLimitToo(t *testing.T) {
	_, s := loneNode(t, func(cfg *server.Config) { cfg.MaxConnections, cfg.Dlock.Listen = 2, cfg.Listen })
	ping := func() (net.Conn, bool) {
		conn := sendRaw(t, "tcp", s.FrontEndAddr("dlock").String(), []byte("11:1:1#4:ping,]"))
		_, err := io.ReadFull(conn, make([]byte, len("5:2:ok,]")))
		require.NotErrorIs(t, err, os.ErrDeadlineExceeded)
		return conn, err == nil
	}
	first, served := ping()
	require.True(t, served)
	_, served = ping()
	require.True(t, served)
	_, served = ping()
	require.False(t, served)
	require.NoError(t, first.Close())
	testkit.Eventually(t, "there is room again", func() bool { _, served := ping(); return served })
}

func TestAPortThatWouldLetAnyoneInNeedsInsecure(t *testing.T) {
	const elsewhere = "192.0.2.1:0" // refused before it is bound
	for _, open := range []func(*server.Config){
		func(cfg *server.Config) { cfg.Listen = elsewhere },
		func(cfg *server.Config) { cfg.Node.Listen = elsewhere },
		func(cfg *server.Config) { cfg.HTTP.Listen = elsewhere },
		func(cfg *server.Config) { cfg.Dflockd.Listen = elsewhere },
		func(cfg *server.Config) { cfg.Memcached.Listen = elsewhere },
		func(cfg *server.Config) { cfg.Dlock.Listen = elsewhere },
		func(cfg *server.Config) { cfg.Node.Auth.Token, cfg.Memcached.Listen = "secret", cfg.Listen },
		func(cfg *server.Config) { cfg.Node.Auth.Token, cfg.Dlock.Listen = "secret", cfg.Listen },
	} {
		cfg := loneConfig(t)
		open(&cfg)
		_, err := server.Start(cfg)
		require.ErrorContains(t, err, "--insecure")
	}
}

func TestAConfinedCredentialSeesOnlyItsNames(t *testing.T) {
	tokens := filepath.Join(t.TempDir(), "tokens")
	require.NoError(t, os.WriteFile(tokens, []byte("all role=node\nci role=client prefix=ci.\nchief role=admin\n"), 0o600))
	ctx, s := loneNode(t, func(cfg *server.Config) { cfg.Node.Auth.TokenFile = tokens })
	as := func(token string) *client.Client {
		c, err := client.Dial(ctx, client.Config{Servers: []string{s.Addr()}, Auth: auth.Config{Token: token}})
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, c.Close()) })
		return c
	}
	all, ci, chief := as("all"), as("ci"), as("chief")
	theirs, err := all.Lock(ctx, "payroll")
	require.NoError(t, err)
	_, err = ci.Lock(ctx, "ci.build")
	require.NoError(t, err)

	denied := func(_ any, err error) { t.Helper(); require.ErrorIs(t, err, client.ErrDenied) }
	denied(ci.TryLock(ctx, "ci"))
	denied(ci.Validate(ctx, "payroll", theirs.Token()))
	denied(ci.Inspect(ctx, "payroll"))
	denied(ci.Get(ctx, "payroll"))
	denied(ci.Put(ctx, "payroll", nil))
	denied(ci.Next(ctx, "payroll"))
	denied(ci.CreateObject(ctx, "payroll", 1))
	denied(ci.Emit(ctx, "payroll", nil))
	denied(ci.Listen(ctx, ">", ""))
	denied(ci.WatchPrefix(ctx, ""))
	denied(ci.Break(ctx, "payroll", 0))
	denied(ci.EndSession(ctx, all.Session()))
	denied(ci.Backup(ctx, io.Discard))
	denied(nil, ci.SetPriority(ctx, "payroll", 1))
	denied(nil, ci.RemoveMember(ctx, "n1"))
	page, _, err := ci.List(ctx, "", "", 0)
	require.NoError(t, err)
	require.Len(t, page, 1)
	require.Equal(t, "ci.build", page[0].Name)
	denied(ci.Break(ctx, "ci.build", 0))
	broken, err := chief.Break(ctx, "ci.build", 0)
	require.NoError(t, err)
	require.Len(t, broken, 1)
}
