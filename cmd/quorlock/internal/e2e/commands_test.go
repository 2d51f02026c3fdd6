package e2e

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/loadgen"
	"github.com/quorlock/quorlock/rpc/client"
)

func parseJSON[View any](t *testing.T, text string) (view View) {
	t.Helper()
	require.NoError(t, json.Unmarshal([]byte(text), &view), text)
	return view
}

// listedLock is what scripts rely on in the JSON of ls and show.
type listedLock struct {
	Name             string
	NameBytes        []byte `json:"name_base64"`
	Holders, Waiters []struct {
		Token, Host, Label string
		PID                int
		Since              time.Time
	}
}

// What docs/cli.md shows is tested by running it. These are the other cases.
func TestClientCommands(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 1)
	cl, test := c.Dial(t), parallelCases(t)

	test("show says who holds and who waits", func(t *testing.T) {
		began := time.Now()
		hold, err := cl.Lock(t.Context(), "who", client.Label("first"))
		require.NoError(t, err)
		waiter := c.Spawn(t, "acquire", "--ttl", "1h", "--label", "second", "who")
		testkit.Eventually(t, "it waits", func() bool { return lockInfo(t, cl, "who").WaiterCount == 1 })
		lock := parseJSON[listedLock](t, c.Must(t, "show", "who", "--json"))
		host, _ := os.Hostname()
		h, w := lock.Holders[0], lock.Waiters[0]
		require.Equal(t, fmt.Sprint(hold.Token(), host, os.Getpid(), "first"),
			h.Token+fmt.Sprint(h.Host, h.PID, h.Label))
		require.Equal(t, fmt.Sprint(waiter.PID(), "second"), fmt.Sprint(w.PID, w.Label))
		require.WithinRange(t, h.Since, began.Add(-time.Second), time.Now().Add(time.Second))
		require.Regexp(t, fmt.Sprintf(`holds .* %d +exclusive .* first\nwaits .* second$`, cl.Session()),
			c.Must(t, "show", "who"))

		waiter.Signal(t, syscall.SIGTERM)
		require.Equal(t, harness.Outcome{Status: 128 + 15}, waiter.Wait(t))
		testkit.Eventually(t, "it has left the queue", func() bool { return lockInfo(t, cl, "who").WaiterCount == 0 })
	})

	test("a name is only ever text", func(t *testing.T) {
		const name = "evil.\x1b[2J\n\t\u009b\u202e\xff$(id)"
		watch := c.Spawn(t, "watch", "--prefix", "evil.", "--count", "1")
		watch.AwaitOutput(t, "watching")
		_, err := cl.Lock(t.Context(), name, client.Label(name))
		require.NoError(t, err)
		outputs := []string{
			watch.Wait(t).Stdout, c.Run(t, "acquire", "-n", "--ttl", "1", name).Stderr, c.Must(t, "stats"),
		}
		for _, args := range [][]string{{"ls", "evil."}, {"ls", "evil.", "--json"}, {"show", name}, {"leader", name}} {
			outputs = append(outputs, c.Must(t, args...))
		}
		for _, output := range outputs {
			require.Contains(t, output, "evil.")
			require.Regexp(t, `^[\n -~\x{fffd}]*$`, strings.ToValidUTF8(output, "\x00"))
		}
		require.Equal(t, name, string(parseJSON[listedLock](t, c.Must(t, "show", name, "--json")).NameBytes))

		_, err = cl.Lock(t.Context(), "evil.not")
		require.NoError(t, err)
		require.Equal(t, "evil.not\n:4", c.Must(t, "__complete", "show", "evil."))
	})

	test("ls goes through every page", func(t *testing.T) {
		b := cl.Batch()
		for i := range 1100 {
			b.Lock(fmt.Sprintf("many.%04d", i))
		}
		require.NoError(t, b.Wait(t.Context()))
		all := parseJSON[[]listedLock](t, c.Must(t, "ls", "many.", "--json"))
		require.Len(t, all, 1100)
		require.Equal(t, "many.1099", all[1099].Name)
		require.Regexp(t, `^NAME .*\nmany.0008 .*\nmany.0009 .*$`,
			c.Must(t, "ls", "many.", "--after", "many.0007", "--max", "2"))
		require.Equal(t, "[]", c.Must(t, "ls", "none.", "--json"))
	})

	test("a value comes back byte for byte", func(t *testing.T) {
		const data = "\x00\xff\x1b\n\n"
		put := c.Command("quorlock", "value", "put", "bytes", "--tag", "7")
		put.Stdin = strings.NewReader(data)
		version := strings.TrimSpace(harness.Start(t, put).Wait(t).Stdout)
		require.Equal(t, harness.Outcome{Stdout: data}, c.Run(t, "value", "get", "bytes"))
		require.Contains(t, c.Must(t, "value", "get", "bytes", "--json"),
			fmt.Sprintf(`"data_base64":%q,"tag":7,"version":%q`,
				base64.StdEncoding.EncodeToString([]byte(data)), version))
		require.Equal(t, exit.No, c.Run(t, "value", "delete", "bytes", "--if-version", version+"0").Status)
		require.Equal(t, exit.No, c.Run(t, "value", "put", "bytes", "x", "--holding", "no such secret").Status)
		require.Zero(t, lockInfo(t, cl, "bytes").HolderCount)
	})

	test("an acquire can be repeated, and expires", func(t *testing.T) {
		args := []string{"acquire", "-n", "--ttl", "1h", "--use-secret", "chosen", "again", "--json"}
		require.Equal(t, c.Must(t, args...), c.Must(t, args...))
		secret := c.Must(t, "acquire", "--ttl", "300ms", "brief")
		c.Must(t, "run", "brief", "--", "true")
		require.Equal(t, exit.No, c.Run(t, "extend", "brief", "--ttl", "1h", "--secret", secret).Status)
	})

	test("a priority binds programs", func(t *testing.T) {
		c.Must(t, "priority", "rank.low", "1")
		c.Must(t, "priority", "rank.high", "2")
		owner := client.As(cl.NewOwner("careless"))
		_, err := cl.Lock(t.Context(), "rank.high", owner)
		require.NoError(t, err)
		_, err = cl.Lock(t.Context(), "rank.low", owner)
		require.ErrorIs(t, err, client.ErrOutOfOrder)
	})

	test("listeners and observers follow", func(t *testing.T) {
		listener := c.Spawn(t, "signal", "listen", "a.*", "b.>", "--count", "2")
		listener.AwaitOutput(t, "listening")
		require.Equal(t, "0", c.Must(t, "signal", "emit", "a.x.y", "no"))
		require.Equal(t, "1", c.Must(t, "signal", "emit", "a.x", "one"))
		require.Equal(t, "1", c.Must(t, "signal", "emit", "b.x.y", "two\n"))
		require.Equal(t, "a.x one\nb.x.y \"two\\n\"\n", listener.Wait(t).Stdout)

		observer := c.Spawn(t, "leader", "vote", "--follow", "--count", "3")
		observer.AwaitOutput(t, "-")
		candidate := startJob(t, c, "--label", "me", "vote")
		observer.AwaitOutput(t, "me")
		candidate.finish(t)
		require.Equal(t, harness.Outcome{Stdout: "-\nme\n-\n"}, observer.Wait(t))
	})

	test("validate asks only the nodes named", func(t *testing.T) {
		nobody := testkit.FreeAddr(t)
		require.Equal(t, exit.Unavailable, c.Run(t, "validate", "--servers", nobody, "x", "1").Status)
		require.Equal(t, exit.No, c.Run(t, "validate", "--servers", nobody+","+c.Nodes[0].ClientAddr, "--stale", "1",
			"x", "1").Status)
	})

	test("bench measures each case", func(t *testing.T) {
		cases := parseJSON[[]loadgen.Result](t, c.Must(t, "bench", "--clients", "2", "--locks", "1", "--carrier", "tcp",
			"--duration", "0.1", "--warm-up", "0", "--json"))
		require.Len(t, cases, 2)
		for _, v := range cases {
			require.Positive(t, v.Cycles)
			require.True(t, 0 < v.P50 && v.P50 <= v.P99 && v.P99 <= v.Max, "%+v", v)
		}
		require.Equal(t, "[]", c.Must(t, "ls", "bench.", "--json"))
	})

	test("a saved lock says whose it is, and never names the node", func(t *testing.T) {
		c.Must(t, "acquire", "--ttl", "1h", "whose.shell")
		resp, err := http.Post("http://"+c.Nodes[0].HTTPAddr+"/v1/locks/acquire", "",
			strings.NewReader(`{"name":"whose.web","ttl_ms":600000}`))
		require.NoError(t, err)
		require.NoError(t, resp.Body.Close())
		held := parseJSON[[]listedLock](t, c.Must(t, "ls", "whose.", "--json"))
		host, _ := os.Hostname()
		require.Regexp(t, "^.+@"+regexp.QuoteMeta(host)+"$", held[0].Holders[0].Label)
		require.Contains(t, held[1].Holders[0].Label, "via HTTP")
		require.Zero(t, held[1].Holders[0].PID)
	})

	test("a hold under another does not seem to have run out", func(t *testing.T) {
		harness.MustLock(t, cl, "under.parent", client.Saved("parent"), client.TTL(time.Hour))
		harness.MustLock(t, cl, "under.child", client.Saved("child"), client.Under("parent"), client.Label("tenant"))
		require.Regexp(t, `s +- +tenant$`, c.Must(t, "ls", "under.child"))
	})

	test("what is not there is named", func(t *testing.T) {
		require.Equal(t, harness.Outcome{Stderr: "quorlock: value \"absent\": not found\n", Status: exit.No},
			c.Run(t, "value", "get", "absent"))
		require.Equal(t, harness.Outcome{Stderr: "quorlock: counter \"absent\": not found\n", Status: exit.No},
			c.Run(t, "counter", "delete", "absent"))
	})

	test("an operator's commands print JSON too", func(t *testing.T) {
		hold, backup := harness.MustLock(t, cl, "scripted"), filepath.Join(t.TempDir(), "backup")
		size := parseJSON[struct{ Bytes int64 }](t, c.Must(t, "backup", backup, "--json")).Bytes
		info, err := os.Stat(backup)
		require.NoError(t, err)
		require.Equal(t, info.Size(), size)
		checked := parseJSON[map[string]any](t,
			c.Must(t, "restore", backup, "--data-dir", filepath.Join(t.TempDir(), "new"), "--dry-run", "--json"))
		require.Equal(t, parseJSON[map[string]any](t, c.Must(t, "status", "--json"))["cluster"], checked["old_cluster"])
		require.JSONEq(t, fmt.Sprintf(`{"tokens":["%d"]}`, hold.Token()), c.Must(t, "break", "scripted", "--json"))
		require.JSONEq(t, `{"ready":true}`, c.Must(t, "health", "--http", c.Nodes[0].HTTPAddr, "--json"))
		require.JSONEq(t, `{}`, c.Must(t, "members", "promote", "n1", "--json"))
	})

	test("the shell is offered what fits", func(t *testing.T) {
		harness.MustLock(t, cl, "offered.1")
		require.Equal(t, "offered.1\n:4", c.Must(t, "__complete", "break", "offered."))
		require.Equal(t, "n1\n:4", c.Must(t, "__complete", "members", "remove", ""))
		require.Equal(t, "client\nadmin\nnode\n:4", c.Must(t, "__complete", "tokens", "add", "x", "--role", ""))
		require.Equal(t, ":0", c.Must(t, "__complete", "backup", ""), "files")
	})

	test("misuse is explained", func(t *testing.T) {
		for line, complaint := range map[string]string{
			"run x":                                 "give a command after --",
			"run -- true":                           "give a name",
			"run -s -x x -- true":                   "choose one of",
			"run --limit 0 x -- true":               "--limit must be",
			"run --weight 2 x -- true":              "--weight must be",
			"run -w -1 x -- true":                   "not negative",
			"run --grace 9 x -- true":               "needs a --ttl of at least 27s",
			"run --auto-key -- true":                "takes a prefix",
			"acquire x":                             "needs a --ttl",
			"release x":                             "--secret",
			"validate x y":                          "want a whole number",
			"break":                                 "usage: quorlock break NAME [TOKEN]",
			"tokens remove a b":                     `unexpected argument "b"`,
			"members nope":                          "unknown command",
			"completion tcsh":                       "unknown command",
			"counter add x -5":                      "put -- before it",
			"value put --if-absent --if-exists x y": "choose one of",
			"ls --servers http://127.0.0.1:1/v1":    "no path",
			"value putt":                            "unknown command",
			"bench --carrier pigeon":                "want tcp or shm",
			"dev --listen 127.0.0.1:65530":          "want a loopback address",
			"show " + strings.Repeat("x", 513):      "the limit is 512",
		} {
			o := c.Run(t, strings.Fields(line)...)
			require.Equal(t, exit.Trouble, o.Status, line)
			require.Contains(t, o.Stderr, complaint)
		}
	})
}
