package resp

import (
	"bufio"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/internal/budget"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

var small = Limits{Words: 4, Bytes: 40}

func input(text string) gateway.Input {
	return gateway.Input{Reader: bufio.NewReaderSize(strings.NewReader(text), 32)}
}

func encode(words ...string) string {
	command := Array()
	for _, word := range words {
		command.Items = append(command.Items, String(word))
	}
	return string(command.Append(nil, RESP2))
}

var commands = map[string][]string{
	"*2\r\n$3\r\nGET\r\n$0\r\n\r\n":   {"GET", ""},
	"*1\r\n$4\r\n\r\n\r\n\r\n":        {"\r\n\r\n"},
	"*0\r\n":                          nil,
	"*-1\r\n":                         nil,
	" \r\n":                           nil,
	"set k  v\n":                      {"set", "k", "v"},
	`a "b \x41\n\"" 'c\'\n'` + "\r\n": {"a", "b A\n\"", `c'\n`},
}

var malformed = map[string]string{
	"*x\r\n":                       "invalid multibulk length",
	"*1\n":                         "invalid multibulk length",
	"*" + strings.Repeat("1", 99):  "invalid multibulk length",
	"*5\r\n":                       "over 4 words",
	"a b c d e\r\n":                "over 4 words",
	"*1\r\n+OK\r\n":                "expected '$', got '+'",
	"*1\r\n$-1\r\n":                "invalid bulk length",
	"*2\r\n$1\r\na\r\n$40\r\n":     "over 40 bytes",
	"*1\r\n$1\r\nab\r\n":           "longer than its length",
	strings.Repeat("a", 41) + "\n": "too big inline request",
	"get \"k\r\n":                  "unbalanced quotes",
	"get 'k'x\r\n":                 "unbalanced quotes",
	"POST / HTTP/1.1\r\n":          "does not speak HTTP",
}

func TestReadCommand(t *testing.T) {
	for text, want := range commands {
		words, err := ReadCommand(input(text), small)
		require.NoError(t, err, "%q", text)
		require.Equal(t, want, words)
	}
	for text, want := range malformed {
		_, err := ReadCommand(input(text), small)
		require.ErrorContains(t, err, want, "%q", text)
	}
}

func TestACommandThatTheBudgetRefusesIsSkippedWhole(t *testing.T) {
	spent := budget.New()
	require.NoError(t, spent.Share().Grow(2*budget.Size))
	in, limits := input(encode("SET", strings.Repeat("x", 8<<10), encode("DEL"))+encode("PING")), Limits{4, 1 << 20}
	in.Share = spent.Share()
	_, err := ReadCommand(in, limits)
	require.ErrorIs(t, err, budget.ErrSpent)
	words, err := ReadCommand(in, limits)
	require.NoError(t, err)
	require.Equal(t, []string{"PING"}, words)
}

func FuzzReadCommand(f *testing.F) {
	for text := range commands {
		f.Add(text)
	}
	for text := range malformed {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		in := input(text)
		words, err := ReadCommand(in, small)
		if err != nil {
			return
		}
		require.LessOrEqual(t, len(words), small.Words)
		require.LessOrEqual(t, len(strings.Join(words, "")), small.Bytes)
		left, _ := in.WriteTo(new(strings.Builder))
		if text[0] == '*' && len(words) > 0 {
			require.Equal(t, encode(words...), text[:len(text)-int(left)], "a command takes its frame and no more")
		} else {
			require.EqualValues(t, len(text)-strings.Index(text, "\n")-1, left, "or else its line")
		}
	})
}
