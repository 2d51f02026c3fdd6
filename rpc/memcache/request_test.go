package memcache

import (
	"bufio"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

func FuzzText(f *testing.F) {
	for _, seed := range []string{
		"set k 1 2 3 noreply\r\nabc\r\n", "cas k 0 -1 0 9\r\n\r\n", "gats 5 a b\n", "delete noreply\r\n",
		"incr k 1\r\nlock k\r\n", "flush_all 1 noreply\r\n",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		for in := (gateway.Input{Reader: bufio.NewReaderSize(strings.NewReader(input), 16)}); ; {
			r, err := readText(in)
			if err != nil {
				return
			} else if r.problem != "" {
				continue
			}
			require.Contains(t, textShapes, r.command)
			require.GreaterOrEqual(t, r.expiry.ttl(), expiry(0).ttl())
			if _, stores := textModes[r.command]; stores {
				require.Empty(t, locks.NameProblem(r.key))
				require.Contains(t, input, "\n"+string(r.data)+"\r\n")
			}
		}
	})
}

func FuzzBinary(f *testing.F) {
	rest := strings.Repeat("\x00", 12)
	f.Add("\x80\x4a\x00\x01\x08\x00\x00\x00\x00\x00\x00\x0a" + rest + "flagexpykv")
	f.Add("\x80\x05\x00\x01\x14\x00\x00\x00\x00\x00\x00\x15" + rest + "delta---initial-expyk")
	f.Fuzz(func(t *testing.T, input string) {
		in := gateway.Input{Reader: bufio.NewReader(strings.NewReader(input))}
		r, err := readBinary(in)
		if err != nil {
			return
		}
		left, _ := in.WriteTo(new(strings.Builder))
		end := 24 + int(r.BodyLen)
		require.EqualValues(t, len(input)-end, left, "a request takes its frame and no more")
		if r.problem == nil {
			require.Equal(t, input[24:end], string(r.extras)+r.key+string(r.value))
			require.LessOrEqual(t, len(r.key), maxKey)
			if r.action == actStore || r.action == actReplaceAndUnlock {
				require.GreaterOrEqual(t, r.storage().expiry, expiry(0))
			}
		}
	})
}
