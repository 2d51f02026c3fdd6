package dlock

import (
	"bufio"
	"encoding/binary"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

func FuzzCall(f *testing.F) {
	for _, seed := range []string{
		"", "\x08\x02\x20\x01", "\x10\x07\x1a\x01t\x20\x02\x9a\x03\x0a\x08\x05\x10\x06\x1a\x01a\x1a\x01b",
		"\x20\x03\x9a\x03\x0b\x08\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01", "\x0b\x0b\x0c\x0c", "\x0d1234\x0912345678",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, message string) {
		framed := string(binary.BigEndian.AppendUint32(nil, uint32(len(message)))) + message
		c, err := readCall(gateway.Input{Reader: bufio.NewReader(strings.NewReader(framed))})
		if err != nil {
			return
		}
		require.True(t, c.wait >= 0 && c.wait <= century && c.releaseAfter >= 0 && c.releaseAfter <= century)
		require.LessOrEqual(t, len(c.keys), locks.MaxKeys+1)
		for _, key := range c.keys {
			require.Empty(t, locks.NameProblem(nameOf(key)))
		}

		reply := []byte(response{statusTimeout, c.token, c.keys}.encode(c.id, time.Now()))
		require.EqualValues(t, len(reply)-lengthSize, binary.BigEndian.Uint32(reply))
		var echoed call
		require.NoError(t, eachField(reply[lengthSize:], func(f field) error {
			if f.isNumber(responseID) {
				echoed.id = f.number
			} else if f.isData(responseKeys) {
				echoed.keys = append(echoed.keys, string(f.data))
			}
			return nil
		}))
		require.Equal(t, c.id, echoed.id)
		require.Equal(t, c.keys, echoed.keys)
	})
}
