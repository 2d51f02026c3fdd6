package peernettest

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/rpc"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
)

// PlainPeer makes a peer out of nothing but net/rpc, as the first release does, and returns its
// connection to the port, which must have started. The methods of service, if any, answer calls to it.
func (p Port) PlainPeer(t testing.TB, id identity.ID, service any) *rpc.Client {
	server := rpc.NewServer()
	if service != nil {
		require.NoError(t, server.RegisterName("Node", service))
	}
	port, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = port.Close() })
	greeting := fmt.Sprintf(`{"lowest":1,"highest":1,"from":{"id":%q,"boot":1,"addr":%q}`, id, port.Addr())
	go func() {
		for {
			conn, err := port.Accept()
			if err != nil {
				return
			}
			if greet(conn, greeting+"}") == nil {
				go server.ServeConn(conn)
			}
		}
	}()

	conn, err := net.Dial("tcp", p.Addr())
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, greet(conn, fmt.Sprintf(`%s,"to":%q,"kind":"calls"}`, greeting, p.Self().ID)))
	return rpc.NewClient(conn)
}

// greet sends a greeting, and skips the other end's.
func greet(conn net.Conn, body string) error {
	head := binary.BigEndian.AppendUint16([]byte("QLNK"), uint16(len(body)))
	if _, err := conn.Write(append(head, body...)); err != nil {
		return err
	}
	if _, err := io.ReadFull(conn, head); err != nil {
		return err
	}
	_, err := io.CopyN(io.Discard, conn, int64(binary.BigEndian.Uint16(head[4:])))
	return err
}
