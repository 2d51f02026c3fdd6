package server_test

import (
	"bytes"
	"io"
	"net"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/server"
)

func askToRelay(t *testing.T, via string, req control.RelayRequest) (net.Conn, control.RelayReply) {
	t.Helper()
	conn := sendRaw(t, "tcp", via, append(preamble(control.ChannelRelay), control.EncodeRelay(req)...))
	_, err := control.ReadPreamble(conn)
	require.NoError(t, err)
	reply, err := control.ReadRelay[control.RelayReply](conn)
	require.NoError(t, err)
	return conn, reply
}

// greetThrough says hello inside a relay, and returns the channel and who answered.
func greetThrough(t *testing.T, tunnel net.Conn) (*control.Conn, string) {
	t.Helper()
	_, err := tunnel.Write(preamble(control.ChannelControl))
	require.NoError(t, err)
	_, err = control.ReadPreamble(tunnel)
	require.NoError(t, err)
	conn := control.NewConn(tunnel)
	welcome, err := control.Hello.Call(t.Context(), conn, control.HelloRequest{Resuming: true})
	require.NoError(t, err)
	return conn, welcome.Addr
}

func TestANodeRelaysOnlyToMembersClientPorts(t *testing.T) {
	t.Parallel()
	cl := clustertest.Start(t)
	via, member := cl.Addrs()[cl.Leader(t)], (cl.Leader(t)+1)%3
	for _, addr := range cl.Addrs() {
		tunnel, reply := askToRelay(t, via, control.RelayRequest{Addr: addr})
		require.Equal(t, control.RelayReply{Local: addr == via}, reply)
		_, answered := greetThrough(t, tunnel)
		require.Equal(t, addr, answered)
	}

	bystander, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { _ = bystander.Close() }()
	for _, addr := range []string{bystander.Addr().String(), cl.Server(member).Node().Addr(), ""} {
		_, reply := askToRelay(t, via, control.RelayRequest{Addr: addr})
		require.Contains(t, reply.Refusal, "no member at that address")
	}
	_, reply := askToRelay(t, via, control.RelayRequest{Cluster: "another", Addr: via})
	require.Contains(t, reply.Refusal, "not in this client's cluster")
	oversized := append(preamble(control.ChannelRelay), 0xff, 0xff)
	require.Equal(t, preamble(control.ChannelRelay), readUntilClosed(t, sendRaw(t, "tcp", via, oversized)))

	cl.Kill(member)
	_, reply = askToRelay(t, via, control.RelayRequest{Addr: cl.Addrs()[member]})
	require.Contains(t, reply.Refusal, "cannot reach it either")
}

func TestASecuredNodeRelaysForNoStranger(t *testing.T) {
	t.Parallel()
	cl := clustertest.Start(t, func(cfg *server.Config) { cfg.Node.Auth.Token = "a-token-for-the-relay-test" })
	request := append(preamble(control.ChannelRelay), control.EncodeRelay(control.RelayRequest{Addr: cl.Addrs()[1]})...)
	words := bytes.NewReader(readUntilClosed(t, sendRaw(t, "tcp", cl.Addrs()[0], request)))
	refusal, err := control.ReadPreamble(words)
	require.NoError(t, err)
	require.True(t, refusal.Secured)
	require.Zero(t, words.Len())
}

func TestRelaysAreBoundedAndEndWithEitherSide(t *testing.T) {
	t.Parallel()
	cl := clustertest.Start(t, func(cfg *server.Config) { cfg.MaxConnections = 1 })
	leader := cl.Leader(t)
	via, first, second := cl.Addrs()[leader], (leader+1)%3, (leader+2)%3
	open := func(member int, resuming bool) *control.Conn {
		tunnel, reply := askToRelay(t, via, control.RelayRequest{Addr: cl.Addrs()[member], Resuming: resuming})
		require.Empty(t, reply.Refusal)
		conn, _ := greetThrough(t, tunnel)
		return conn
	}
	hasRoom := func(resuming bool) bool {
		tunnel, reply := askToRelay(t, via, control.RelayRequest{Addr: cl.Addrs()[first], Resuming: resuming})
		_ = tunnel.(*net.TCPConn).CloseWrite()
		_, _ = io.Copy(io.Discard, tunnel)
		return reply.Refusal == ""
	}
	closedByClient := []*control.Conn{open(first, false), open(first, false)}
	require.False(t, hasRoom(false))
	closedByMember := open(second, true)
	open(second, true)
	require.False(t, hasRoom(true))

	cl.Kill(second)
	<-closedByMember.Done()
	testkit.Eventually(t, "a resuming client has room", func() bool { return hasRoom(true) })
	closedByClient[0].Close()
	testkit.Eventually(t, "a new client has room", func() bool { return hasRoom(false) })
}
