package redis_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
)

// twins sends the same commands to Debian's Redis and to two nodes. The second
// connection to each speaks RESP3.
type twins struct {
	*rand.Rand
	t            *testing.T
	theirs, ours [2]conn
	prefix       string
	history      []string
	compared     int // how many commands have had GT or LT
}

func newTwins(t *testing.T) *twins {
	_, a, b, prefix := start(t)
	path := gatewaytest.Program(t, "redis-server", "redis-server")
	host, number := testkit.FreePorts(t, 1)
	port := strconv.Itoa(number)
	addr := gatewaytest.Daemon(t, host, port, path,
		"--bind", host, "--port", port, "--protected-mode", "no", "--save", "", "--dir", t.TempDir())
	w := &twins{
		Rand: rand.New(rand.NewPCG(7, 6379)), t: t, theirs: [2]conn{dial(t, addr), dial(t, addr)},
		ours: [2]conn{a, b}, prefix: prefix,
	}
	w.send(1, "HELLO", "3")
	return w
}

// The documented differences, which are taken out of both replies.
var differences = []*regexp.Regexp{
	regexp.MustCompile(`\$version \$7\.\d+\.\d+|\$id :\d+`), // of HELLO
	// Lua's own messages are gopher-lua's.
	regexp.MustCompile(`(attempt to|cannot perform|bad argument|invalid) .* script: `),
	regexp.MustCompile(`Error compiling script \(new function\): .*`),
}

// grain is the unit of every TTL here. A remaining time is compared to the nearest one.
const grain = 1000 * time.Second

var longNumber = regexp.MustCompile(`:\d{3,}`)

func (w *twins) ask(c conn, words []string) string {
	reply := c.do(words...)
	for _, difference := range differences {
		reply = difference.ReplaceAllString(reply, "…")
	}
	if !strings.Contains(strings.ToLower(strings.Join(words, " ")), "ttl") {
		return reply
	}
	return longNumber.ReplaceAllStringFunc(reply, func(text string) string {
		n, _ := strconv.Atoi(text[1:])
		if n < 500_000 {
			return fmt.Sprint((time.Duration(n) * time.Second).Round(grain), " in seconds")
		}
		return fmt.Sprint((time.Duration(n) * time.Millisecond).Round(grain))
	})
}

func (w *twins) send(who int, words ...string) bool {
	w.t.Helper()
	theirs, ours := w.ask(w.theirs[who], words), w.ask(w.ours[who], words)
	w.history = append(w.history, fmt.Sprintf("%d: %q -> %q", who, words, theirs))
	return assert.Equal(w.t, theirs, ours, "after\n%s", strings.Join(w.history[max(len(w.history)-8, 0):], "\n"))
}

func (w *twins) pick(choices ...string) string { return choices[w.IntN(len(choices))] }
func (w *twins) key() string                   { return w.prefix + w.pick("a", "b", "c") }
func (w *twins) value() string                 { return w.pick("x", "y", "", "12", "a\r\n\x00\xffb") }

// ttl is mostly valid, and then too long to pass during the test.
func (w *twins) ttl(unit time.Duration, grains ...int) string {
	if w.IntN(6) == 0 {
		return w.pick("0", "-1", "1.5", "01", "", "9223372036854775807")
	}
	return fmt.Sprint(int64(time.Duration(grains[w.IntN(len(grains))]) * grain / unit))
}

func (w *twins) setOption() []string {
	switch word := w.pick("NX", "nx", "XX", "GET", "KEEPTTL", "EX", "PX", "px", "EXAT", "PXAT", "what"); word {
	case "EX":
		return []string{word, w.ttl(time.Second, 2, 4)}
	case "PX", "px":
		return []string{word, w.ttl(time.Millisecond, 2, 4)}
	case "EXAT":
		return []string{word, w.pick("1", "0", fmt.Sprint(time.Now().Add(6*grain).Unix()))}
	case "PXAT":
		return []string{word, w.pick("1", "x", fmt.Sprint(time.Now().Add(6*grain).UnixMilli()))}
	default:
		return []string{word}
	}
}

func (w *twins) command() []string {
	name := w.pick("SET", "SET", "set", "SET", "SETNX", "GET", "MGET", "MSET", "MSETNX", "GETRANGE", "EXISTS", "DEL",
		"UNLINK", "EXPIRE", "PEXPIRE", "pexpire", "TTL", "PTTL")
	words := []string{name, w.key()}
	switch strings.ToUpper(name) {
	case "SET":
		words = append(words, w.value())
		for range w.IntN(4) {
			words = append(words, w.setOption()...)
		}
	case "SETNX":
		words = append(words, w.value())
	case "MSET", "MSETNX":
		words = append(words, w.value(), w.key(), w.value())
	case "MGET", "EXISTS", "DEL", "UNLINK":
		words = append(words, w.key(), w.key())[:2+w.IntN(3)]
	case "GETRANGE":
		words = append(words, strconv.Itoa(w.IntN(17)-8), w.pick("x", "0", "1", "-1", "-3", "-9", "99"))
	case "EXPIRE", "PEXPIRE":
		unit := map[bool]time.Duration{true: time.Second, false: time.Millisecond}[name == "EXPIRE"]
		// GT and LT never meet a key with the same TTL, where the outcome would turn on a millisecond.
		switch option := w.pick("", "", "NX", "XX", "GT", "LT", "what"); option {
		case "":
			words = append(words, w.ttl(unit, 2, 4))
		case "GT", "LT":
			w.compared++
			words = append(words, w.ttl(unit, 7+w.compared*37%400), option, w.pick("XX", "GT", "LT", "NX", option))
		default:
			words = append(words, w.ttl(unit, 2, 4), option)
		}
	}
	if w.IntN(25) == 0 {
		words = words[:1+w.IntN(len(words))]
	}
	return words
}

// script returns an EVAL of a few commands. An error in one leaves those before it done.
func (w *twins) script() []string {
	source, args := "local r = {} "+w.pick("", "redis.setresp(3) "), []string(nil)
	for i := range 1 + w.IntN(4) {
		var refs []string
		for _, word := range w.command() {
			args = append(args, word)
			refs = append(refs, fmt.Sprintf("ARGV[%d]", len(args)))
		}
		call := w.pick("call", "pcall", "pcall")
		source += fmt.Sprintf("r[%d] = {redis.%s(%s)}\n", i+1, call, strings.Join(refs, ", "))
	}
	return append([]string{"EVAL", source + "return r", "0"}, args...)
}

func TestSeededCommandsAndScriptsMatchRedis(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds")
	}
	w := newTwins(t)
	for range 700 {
		words := w.command()
		if w.IntN(3) == 0 {
			words = w.script()
		}
		require.True(t, w.send(w.IntN(2), words...))
	}
}

func TestConnectionCommandsMatchRedis(t *testing.T) {
	w := newTwins(t)
	w.ours[0] = dial(t, suite.Shared(t).Attach(t, serve))  // with scripts of its own to flush
	const sha = "e0e1f9fabfc9d4800c877a703b823ac0578ff8db" // of "return 1"
	for _, line := range []string{
		"PING", "PING,a", "PING,a,b", "ECHO,a", "ECHO", "SELECT,0", "SELECT,16", "SELECT,x", "AUTH,default,any",
		"AUTH,a,b,c", "HELLO", "HELLO,4", "HELLO,x", "HELLO,2,what", "HELLO,3,SETNAME,a b", "CLIENT", "CLIENT,what",
		"CLIENT,GETNAME", "CLIENT,SETNAME,a", "CLIENT,SETNAME,é", "CLIENT,GETNAME", "CLIENT,ID,x", "what",
		"what,a\r\nb," + strings.Repeat("c", 200) + ",d", "FLUSHDB,what", "SCRIPT", "SCRIPT,what", "SCRIPT,LOAD",
		"SCRIPT,KILL", "SCRIPT,LOAD,x", "SCRIPT,LOAD,return 1", "SCRIPT,EXISTS,#,x", "EVALSHA,#,0", "EVALSHA,#,1",
		"EVALSHA,#,-1", "EVALSHA,#,x", "EVAL,x", "SCRIPT,FLUSH,what", "SCRIPT,FLUSH,SYNC", "EVALSHA,#,0",
		"EVAL,return 1,0", "EVALSHA,#,0", "HELLO,3,SETNAME,b", "CLIENT,GETNAME", "HELLO,2", "QUIT",
	} {
		w.history = nil
		w.send(0, strings.Split(strings.ReplaceAll(line, "#", sha), ",")...)
	}
}

func TestLuaMatchesRedis(t *testing.T) {
	w := newTwins(t)
	text, err := os.ReadFile("testdata/scripts.txt")
	require.NoError(t, err)
	for line := range strings.Lines(string(text)) {
		if line = strings.TrimSpace(line); line != "" && !strings.HasPrefix(line, "--") {
			for who := range 2 {
				w.history = nil
				w.send(who, "EVAL", line, "1", w.prefix, "10", "two words")
			}
		}
	}
}

func TestSeededPatternsMatchRedis(t *testing.T) {
	w := newTwins(t)
	const search = `
		local s, p, all = ARGV[1], ARGV[2], {}
		local function try(f, ...) local r = {pcall(f, ...)} return r[1] and r or 'failed' end
		local function each() for a, b in s:gmatch(p) do all[#all + 1] = {a, b} end return all end
		return {try(s.find, s, p), try(s.match, s, p, -4), try(s.gsub, s, p, '<%1%0>'), try(each)}`
	for range 500 {
		w.history = nil
		var subject, pattern string
		for range w.IntN(9) {
			subject += w.pick("a", "a", "b", "1", " ", "(", ")", "-", "]", "A")
		}
		for range w.IntN(6) {
			pattern += w.pick("a", "b", ".", "%a", "%d", "%S", "%p", "[ab]", "[^a]", "[%d-]", "[]a-b]", "(", ")", "(.)",
				"(a*)", "()", "%b()", "%f[%w]", "%1", "^", "$", "%", "[", "%(")
			pattern += w.pick("", "", "", "*", "+", "-", "?")
		}
		require.True(t, w.send(0, "EVAL", search, "0", subject, pattern))
	}
}
