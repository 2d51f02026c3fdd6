package dflockd

import (
	"bufio"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

func FuzzRequest(f *testing.F) {
	for _, seed := range []string{
		"l\nk\n5 10\n", "sl\nk\n0 3\nsw\nk\n1\n", "n\r\nk\r\n" + token{7, 9}.String() + " 3\r\n",
		"e\nk\n\n", "listen\na.*.>\ng\n", "signal\na.b\n x \n", "stats\n\n\n", "l\nk\n9223372036 9223372036\n",
		"stable-ref\nworker 1\n\nbarrier\n_\n\n",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		for in := (gateway.Input{Reader: bufio.NewReaderSize(strings.NewReader(input), 16)}); ; {
			lines, err := readFrame(in)
			if err != nil {
				return
			}
			r, ok := parse(lines)
			if ok && r.verb == verbReference {
				require.Regexp(t, "^[ -~]{1,64}$", r.text)
			}
			if !ok || r.verb.keyless() {
				continue
			}
			require.Empty(t, locks.NameProblem(r.name))
			require.Equal(t, lines.key, strings.TrimSuffix(r.name, semaphoreSuffix))
			require.True(t, r.timeout >= 0 && r.lease >= 0 && r.lease+leaseSlack > 0 && r.limit >= 0)
			if r.verb == verbRelease || r.verb == verbRenew {
				require.Contains(t, lines.argument, r.token.String())
			}
		}
	})
}
