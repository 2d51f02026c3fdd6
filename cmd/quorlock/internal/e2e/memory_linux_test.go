package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
	"github.com/quorlock/quorlock/rpc/client"
)

func TestANodeStaysWithinItsMemory(t *testing.T) {
	harness.SkipIfShort(t)
	// The race detector would multiply the memory that this measures.
	program := filepath.Join(t.TempDir(), "quorlock")
	build := exec.Command("go", "build", "-o", program, "github.com/quorlock/quorlock/cmd/quorlock")
	build.Env = append(os.Environ(), "CGO_ENABLED=0")
	out, err := build.CombinedOutput()
	require.NoError(t, err, "%s", out)
	start := func(t *testing.T, env ...string) (*harness.Node, *client.Client) {
		c := harness.NewCluster(t, 1)
		node := c.Nodes[0]
		cmd := harness.Command(program, node.Args()...)
		cmd.Env = append(cmd.Env, env...)
		node.Process = harness.Launch(t, cmd)
		c.AwaitLeader()
		return node, c.Dial(t)
	}

	t.Run("many names with a long label", func(t *testing.T) {
		node, _ := start(t)
		granted := postAtOnce(t, node, 150, "/v1/locks/acquire", func(i int) io.Reader {
			names := make([]string, 1001)
			for j := range names {
				names[j] = fmt.Sprintf("%d.%d", i, j)
			}
			return acquireBody(t, names, strings.Repeat("x", 4096))
		})
		require.Equal(t, 150, granted)
		require.Less(t, peakMiB(t, node), 512)
	})

	for name, each := range map[string]string{"plain": "x", "escaped": `\u0000`} {
		t.Run("many large values, "+name, func(t *testing.T) {
			node, _ := start(t, "GOMEMLIMIT=460MiB") // as a node sets it in a cgroup of 512 MiB
			value := bytes.Repeat([]byte(each), 1<<20)
			stored := postAtOnce(t, node, 200, "/v1/values/put", func(i int) io.Reader {
				start := fmt.Sprintf(`{"name": "%d", "data": "`, i)
				return io.MultiReader(strings.NewReader(start), bytes.NewReader(value), strings.NewReader(`"}`))
			})
			require.Positive(t, stored)
			require.Less(t, peakMiB(t, node), 512)
		})
	}

	t.Run("filled under a limit", func(t *testing.T) {
		const limitMiB = 256
		node, c := start(t, fmt.Sprintf("GOMEMLIMIT=%dMiB", limitMiB))
		ctx := t.Context()
		first, err := c.Lock(ctx, "first")
		require.NoError(t, err)
		for held := 0; !errors.Is(err, client.ErrFull); {
			require.NoError(t, err)
			require.Less(t, held, limitMiB<<10, "no quota")
			batch := c.Batch()
			var last *client.Future
			for range 1000 {
				held++
				last = batch.TryLock(fmt.Sprint(strings.Repeat("x", 500), held))
			}
			require.NoError(t, batch.Wait(ctx))
			_, err = last.Wait(ctx)
		}
		require.ErrorContains(t, err, "--max-state-bytes")
		require.Less(t, peakMiB(t, node), limitMiB)

		require.NoError(t, first.Unlock(ctx))
		require.NoError(t, c.UnlockAll(ctx))
		_, err = c.TryLock(ctx, "afterwards")
		require.NoError(t, err)
	})
}

func acquireBody(t *testing.T, names []string, label string) io.Reader {
	body, err := json.Marshal(struct {
		Name  string   `json:"name"`
		And   []string `json:"and"`
		Label string   `json:"label"`
	}{names[0], names[1:], label})
	assert.NoError(t, err)
	return bytes.NewReader(body)
}

// postAtOnce returns how many of n requests succeeded. All others must be refused as "full".
func postAtOnce(t *testing.T, node *harness.Node, n int, path string, body func(i int) io.Reader) int {
	var succeeded atomic.Int32
	var requests sync.WaitGroup
	web := http.Client{Timeout: harness.Timeout, Transport: &http.Transport{DisableKeepAlives: true}}
	for i := range n {
		requests.Go(func() {
			reply, err := web.Post("http://"+node.HTTPAddr+path, "application/json", body(i))
			if !assert.NoError(t, err) {
				return
			}
			defer func() { _ = reply.Body.Close() }()
			text, _ := io.ReadAll(reply.Body)
			if reply.StatusCode == http.StatusOK {
				succeeded.Add(1)
			} else {
				assert.Equal(t, http.StatusTooManyRequests, reply.StatusCode, "%s", text)
			}
		})
	}
	requests.Wait()
	t.Logf("%d of %d succeeded", succeeded.Load(), n)
	return int(succeeded.Load())
}

// peakMiB returns the most memory that the node's process has had resident.
func peakMiB(t *testing.T, node *harness.Node) int {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", node.PID()))
	require.NoError(t, err)
	match := regexp.MustCompile(`VmHWM:\s+(\d+) kB`).FindSubmatch(status)
	require.NotNil(t, match)
	kiB, err := strconv.Atoi(string(match[1]))
	require.NoError(t, err)
	t.Logf("at most %d MiB", kiB>>10)
	return kiB >> 10
}
