package dlock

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
		"30:1:1#4:lock,1:0#5:false!4:1:a,]]", "11:1:1#4:ping,]", "32:1:1#4:lock,3:0.5^5:1e-05^3:0:,]]", "13:1:1#6:0:~0:~}]",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		message, err := readValue(gateway.Input{Reader: bufio.NewReader(strings.NewReader(input))})
		if err != nil {
			return
		}
		require.True(t, strings.HasPrefix(strings.TrimLeft(input, "0"), strings.TrimLeft(message.encode(), "0")))
		r, refused := parse(message)
		reply, err := readValue(gateway.Input{Reader: bufio.NewReader(strings.NewReader(refused.reply()))})
		require.NoError(t, err)
		require.Equal(t, refused == nil, reply.items[0].payload == "ok")
		if refused == nil {
			require.True(t, r.wait >= 0 && r.releaseAfter >= 0 && len(r.keys) <= maxKeys)
			for _, key := range r.keys {
				require.Empty(t, locks.NameProblem(nameOf(key)))
			}
		}
	})
}
