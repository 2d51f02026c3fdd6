package memcache_test

import (
	"encoding/binary"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
	"github.com/quorlock/quorlock/rpc/server"
)

var suite = gatewaytest.Suite{FrontEnd: "memcached", Configure: func(cfg *server.Config) { cfg.Memcached.Listen = gatewaytest.AnyPort }}

func TestMain(m *testing.M) { suite.Main(m) }

type conn struct{ *gatewaytest.Wire }

func dial(t testing.TB, addr string) conn { return conn{gatewaytest.Dial(t, addr)} }

// start is suite.Pair, for connections that speak this protocol.
func start(t *testing.T) (gatewaytest.Cluster, conn, conn, string) {
	c, a, b, key := suite.Pair(t)
	return c, conn{a}, conn{b}, key
}

// expect sends a text request, and checks the lines of its reply.
func (c conn) expect(request string, reply ...string) {
	c.T.Helper()
	c.Send(request + "\r\n")
	for _, line := range reply {
		require.Equal(c.T, line, c.Line(), "%.100s", request)
	}
}

func set(key, data string) string {
	return "set " + key + " 0 0 " + strconv.Itoa(len(data)) + "\r\n" + data
}

func (c conn) expectValue(key, data string) {
	c.T.Helper()
	c.expect("get "+key, "VALUE "+key+" 0 "+strconv.Itoa(len(data)), data, "END")
}

func (c conn) has(key string) bool {
	c.T.Helper()
	return c.call(packet{op: opGet, key: key}).status == 0
}

// The opcodes that tests name. The quiet form of a lock command is one more.
const (
	opGet, opSet, opGetQ, opNoop, opStat, opKeys = 0x00, 0x01, 0x09, 0x0a, 0x10, 0x50
	opMechanisms, opLogin                        = 0x20, 0x21
	opLock, opUnlock, opUnlockAll                = 0x40, 0x42, 0x44
	opLaG, opLaGK, opRaU                         = 0x46, 0x48, 0x4a
)

// packet is a binary request or reply.
type packet struct {
	op                 byte
	status             uint16
	opaque             uint32
	cas                uint64
	extras, key, value string
}

var big = binary.BigEndian

func u32(n uint32) string { return string(big.AppendUint32(nil, n)) }
func u64(n uint64) string { return string(big.AppendUint64(nil, n)) }

func (p packet) encode() string {
	body := p.extras + p.key + p.value
	return string([]byte{0x80, p.op, byte(len(p.key) >> 8), byte(len(p.key)), byte(len(p.extras)), 0, 0, 0}) +
		u32(uint32(len(body))) + u32(p.opaque) + u64(p.cas) + body
}

func (c conn) packet() packet {
	c.T.Helper()
	h := []byte(c.Bytes(24))
	require.EqualValues(c.T, 0x81, h[0])
	body, keyAt := c.Bytes(int(big.Uint32(h[8:]))), int(h[4])
	valueAt := keyAt + int(big.Uint16(h[2:]))
	return packet{
		h[1], big.Uint16(h[6:]), big.Uint32(h[12:]), big.Uint64(h[16:]), body[:keyAt], body[keyAt:valueAt], body[valueAt:],
	}
}

func (c conn) call(p packet) packet {
	c.T.Helper()
	c.Send(p.encode())
	return c.packet()
}

// exchange returns all the replies to a request, which may be none.
func (c conn) exchange(p packet) (replies []packet) {
	c.T.Helper()
	c.Send(p.encode() + packet{op: opNoop}.encode())
	for r := c.packet(); r.op != opNoop; r = c.packet() {
		replies = append(replies, r)
	}
	return replies
}

// converse is exchange for a text request.
func (c conn) converse(request string) (lines []string) {
	c.T.Helper()
	c.Send(request + "\r\nversion\r\n")
	for line := c.Line(); !strings.HasPrefix(line, "VERSION "); line = c.Line() {
		lines = append(lines, line)
	}
	return lines
}
