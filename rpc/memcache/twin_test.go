package memcache_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// twins sends the same seeded commands, from two connections, to a real server
// and to two nodes.
type twins struct {
	*rand.Rand
	t            *testing.T
	theirs, ours [2]conn
	prefix       string
	oneDialect   bool // the first connection speaks only text, and the second only binary
	history      []string
}

func newTwins(t *testing.T, startTheirs func(*testing.T) string) *twins {
	_, a, b, prefix := start(t)
	addr := startTheirs(t)
	return &twins{
		Rand: rand.New(rand.NewPCG(6, 11211)), t: t, theirs: [2]conn{dial(t, addr), dial(t, addr)},
		ours: [2]conn{a, b}, prefix: prefix,
	}
}

func pick[T any](w *twins, choices ...T) T { return choices[w.IntN(len(choices))] }

func (w *twins) who(ifOneDialect int) int {
	if w.oneDialect {
		return ifOneDialect
	}
	return w.IntN(2)
}

func (w *twins) key() string { return w.prefix + pick(w, "a", "b") }

func (w *twins) compare(theirs, ours any, command string) {
	w.history = append(w.history, fmt.Sprintf("%s -> %q", command, fmt.Sprint(theirs)))
	require.Equal(w.t, theirs, ours, "after\n%s", strings.Join(w.history[max(len(w.history)-15, 0):], "\n"))
}

// casOf returns a CAS to send: the object's own if it is to be right.
func casOf(c conn, key string, right bool) uint64 {
	if cas := c.call(packet{op: opGet, key: key}).cas; right && cas != 0 {
		return cas
	}
	return 1 << 60
}

// text sends a line in which KEY and CAS stand for such.
func (w *twins) text(line string) {
	who, key, right := w.who(0), w.key(), w.IntN(2) == 0
	run := func(conns [2]conn) []string {
		request := strings.ReplaceAll(line, "KEY", key)
		if strings.Contains(line, "CAS") {
			request = strings.ReplaceAll(request, "CAS", fmt.Sprint(casOf(conns[1], key, right)))
		}
		return conns[who].converse(request)
	}
	w.compare(run(w.theirs), run(w.ours), fmt.Sprintf("%d: %q on %s", who, line, key))
}

// binary sends a packet whose cas, if not zero, only asks for one. The function
// may rewrite the real server's replies where ours are documented to differ.
func (w *twins) binary(p packet, documented func(packet, []packet) []packet) {
	who, right := w.who(1), w.IntN(2) == 0
	p.opaque = w.Uint32()
	run := func(c conn, p packet) []packet {
		if p.cas != 0 {
			p.cas = casOf(c, p.key, right)
		}
		replies := c.exchange(p)
		for i := range replies {
			replies[i].cas = min(replies[i].cas, 1) // each server has its own numbers
		}
		return replies
	}
	w.compare(documented(p, run(w.theirs[who], p)), run(w.ours[who], p), fmt.Sprintf("%d: %#v", who, p))
}

func (w *twins) storage(ops ...byte) packet {
	return packet{
		op: pick(w, ops...), key: w.key(), extras: u32(w.Uint32()) + u32(0), value: pick(w, "5", "x"),
		cas: pick[uint64](w, 0, 0, 1),
	}
}

func TestLockCommandsMatchYrmcds(t *testing.T) {
	if testing.Short() {
		t.Skip("runs other programs")
	}
	w := newTwins(t, startYrmcds)
	documented := func(p packet, replies []packet) []packet {
		switch {
		case p.op == opLaGK+1 && replies == nil:
			return []packet{{op: p.op, opaque: p.opaque, status: 1, value: "Not found"}}
		case p.op < opLock && replies != nil && replies[0].status == 2:
			replies[0].value = "Data exists for key."
		}
		return replies
	}
	for range 1200 {
		quiet := byte(w.IntN(2))
		switch w.IntN(12) {
		case 0, 1:
			w.text(pick(w, "lock KEY", "lock KEY", "unlock KEY", "unlock KEY", "unlock_all", "unlock_all x",
				"lock KEY noreply", "unlock", "lock"))
		case 2, 3, 4:
			w.text(pick(w, "set KEY 1 0 1\r\n7", "add KEY 2 0 1\r\ny", "replace KEY 3 0 1\r\n8",
				"prepend KEY 0 0 1\r\nz", "cas KEY 4 0 1 CAS\r\n9",
				"set KEY 1 0 1 noreply\r\n6", "delete KEY", "delete KEY", "decr KEY 1", "touch KEY 1000", "get KEY"))
		case 5, 6:
			w.binary(packet{op: pick[byte](w, opLock, opUnlock, opUnlock) + quiet, key: w.key()}, documented)
		case 7:
			w.binary(packet{op: pick[byte](w, opLaG, opLaGK) + quiet, key: w.key(), extras: pick(w, "", u32(1000))}, documented)
		case 8, 9:
			w.binary(w.storage(opRaU+quiet), documented)
		case 10:
			w.binary(w.storage(opSet, 0x03, 0x11), documented)
		default: // any shape, most of them wrong
			w.binary(packet{op: opLock + byte(w.IntN(12)), key: pick(w, "", w.key()),
				extras: pick(w, "", u32(0), u64(0)), value: pick(w, "", "v")}, documented)
		}
	}
}

func TestOrdinaryCommandsMatchMemcached(t *testing.T) {
	if testing.Short() {
		t.Skip("runs other programs")
	}
	w := newTwins(t, startMemcached)
	w.oneDialect = true
	same := func(_ packet, replies []packet) []packet { return replies }
	long := strings.Repeat("k", 251)
	for range 1000 {
		switch w.IntN(10) {
		case 0, 1, 2:
			w.text(pick(w, "set KEY 1 0 1\r\n7", "set KEY 4294967295 100 0\r\n", "add KEY 2 0 1\r\ny",
				"replace KEY 3 0 1\r\n8", "append KEY 9 9 1\r\nz",
				"prepend KEY 0 0 1 noreply\r\nz", "cas KEY 4 0 1 CAS\r\n9", "cas KEY 4 0 1 0\r\n9",
				"set KEY 0 -1 1\r\nx", "set KEY 0 2592001 1\r\nx"))
		case 3, 4:
			w.text(pick(w, "get KEY", "get KEY KEY nothing", "gat 100 KEY", "gat -1 KEY", "delete KEY",
				"delete KEY 0 noreply", "incr KEY 1", "decr KEY 0",
				"touch KEY 100", "touch KEY -1 noreply"))
		case 5:
			w.text(pick(w, "", "nonsense", "get", "get "+long, "delete KEY 5", "incr KEY x", "incr KEY -1", "incr KEY",
				"touch KEY x", "gat x KEY",
				"set KEY 0 0", "set KEY 0 0 -1", "set KEY 0 0 1\r\nabc", "flush_all x", "stats nonsense", "verbosity 0"))
		case 6:
			w.binary(w.storage(0x01, 0x02, 0x03, 0x11, 0x12, 0x13), same)
		case 7:
			w.binary(packet{op: pick[byte](w, 0x00, 0x09, 0x0c, 0x0d, 0x04, 0x14), key: w.key()}, same)
		case 8:
			w.binary(pick(w, packet{op: 0x7f},
				packet{op: pick[byte](w, 0x1c, 0x1d, 0x1e, 0x23, 0x24), key: w.key(), extras: u32(100)},
				packet{op: pick[byte](w, 0x0e, 0x0f, 0x19, 0x1a), key: w.key(), value: "z"}), same)
		default:
			w.binary(packet{op: pick[byte](w, 0x05, 0x15), key: w.key(),
				extras: u64(1) + u64(3) + u32(pick[uint32](w, 0, 1<<32-1))}, same)
		}
	}
}
