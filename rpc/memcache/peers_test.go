package memcache_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	gomemcache "github.com/bradfitz/gomemcache/memcache"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
)

func startMemcached(t *testing.T) string {
	path := gatewaytest.Program(t, "memcached", "memcached")
	host, port := freeHostPort(t)
	return gatewaytest.Daemon(t, host, port, path, "-l", host, "-p", port, "-U", "0", "-t", "1", "-u", "nobody")
}

// startYrmcds leaves virtual_ip on an address of this host, which makes the server a master.
func startYrmcds(t *testing.T) string {
	path, dir := gatewaytest.Program(t, "yrmcdsd", "yrmcds"), t.TempDir()
	host, port := freeHostPort(t)
	_, replication := freeHostPort(t)
	config := filepath.Join(dir, "yrmcds.conf")
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil,
		"bind_ip = %s\nvirtual_ip = 127.0.0.1\nport = %s\nrepl_port = %s\ntemp_dir = %q\nbuckets = 65536\nworkers = 1\nlog.threshold = error\n",
		host, port, replication, dir), 0o600))
	return gatewaytest.Daemon(t, host, port, path, "-f", config)
}

func TestMemccapable(t *testing.T) {
	if testing.Short() {
		t.Skip("runs other programs")
	}
	t.Parallel()
	path := gatewaytest.Program(t, "memccapable", "libmemcached-tools")
	follower, _ := suite.Private(t).Followers(t) // it flushes
	host, port, err := net.SplitHostPort(follower)
	require.NoError(t, err)
	out, err := exec.CommandContext(t.Context(), path, "-h", host, "-p", port, "-t", "30").CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Equal(t, 54, strings.Count(string(out), "[pass]"), "%s", out)
}

func TestGomemcache(t *testing.T) {
	c, holder, _, key := start(t)
	mc := gomemcache.New(c.Addr(2))
	mc.Timeout = gatewaytest.Timeout
	defer func() { require.NoError(t, mc.Close()) }()
	item := func(data string) *gomemcache.Item { return &gomemcache.Item{Key: key, Value: []byte(data), Flags: 7} }

	require.NoError(t, mc.Ping())
	require.ErrorIs(t, mc.Replace(item("1")), gomemcache.ErrNotStored)
	require.NoError(t, mc.Add(item("1")))
	require.NoError(t, mc.Append(item("0")))
	stale, err := mc.Get(key)
	require.NoError(t, err)
	n, err := mc.Increment(key, 5)
	require.NoError(t, err)
	require.EqualValues(t, 15, n)
	require.ErrorIs(t, mc.CompareAndSwap(stale), gomemcache.ErrCASConflict)

	found, err := mc.GetMulti([]string{key, key + "missing"})
	require.NoError(t, err)
	require.Len(t, found, 1)
	require.Equal(t, "15", string(found[key].Value))
	require.EqualValues(t, 7, found[key].Flags)
	require.NoError(t, mc.Touch(key, 100))
	require.NoError(t, mc.CompareAndSwap(found[key]))

	holder.expect("lock "+key, "OK")
	require.ErrorContains(t, mc.Set(item("x")), "LOCKED")
	holder.expect("unlock "+key, "OK")
	require.NoError(t, mc.Delete(key))
	_, err = mc.GetAndTouch(key, 1)
	require.ErrorIs(t, err, gomemcache.ErrCacheMiss)
}

func freeHostPort(t *testing.T) (host, port string) {
	host, number := testkit.FreePorts(t, 1)
	return host, strconv.Itoa(number)
}
