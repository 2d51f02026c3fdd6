package doctest

import (
	"fmt"
	"regexp"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
	"github.com/quorlock/quorlock/rpc/client"
)

// These pages start their own servers, so their blocks are run one by one.

func stopServers(t *testing.T, servers ...*harness.Process) {
	for _, p := range servers {
		p.Signal(t, syscall.SIGTERM)
		require.Zero(t, p.Wait(t).Status)
	}
}

// swapped is page.with, for blocks whose addresses must be changed.
func swapped(t *testing.T, p *page, swaps ...string) func(text string) string {
	return func(text string) string { return strings.NewReplacer(swaps...).Replace(p.with(t, text)) }
}

// Which node leads, ids, numbers and times differ from run to run, and the columns' widths with them.
var varyingWord = regexp.MustCompile(`leader|voter|cluster \w+ \([^)]*\)|\d+[.\dms]*`)

func requireSameShape(t *testing.T, shown, printed string) {
	t.Helper()
	shape := func(text string) []string { return strings.Fields(varyingWord.ReplaceAllString(text, "?")) }
	require.Equal(t, shape(shown), shape(printed))
}

func testOperations(t *testing.T, p *page) {
	if runtime.GOOS != "linux" {
		t.Skip("needs a network of loopback addresses")
	}
	free, _ := testkit.FreePorts(t, 1)
	network := free[:strings.LastIndex(free, ".")+1]
	block, admin := swapped(t, p, "10.0.0.", network), console{T: t, dir: t.TempDir()}
	admin.run(block("tokens add"))
	hosts := make([]console, 5)
	for n := range hosts {
		hosts[n] = console{t, t.TempDir(), []string{fmt.Sprint("N=", n)}}
		hosts[n].run("cp " + admin.dir + "/tokens .")
	}
	var servers []*harness.Process
	for _, host := range hosts[1:4] {
		servers = append(servers, host.start(block("--expect 3")))
	}
	for _, host := range hosts[1:4] {
		host.await(block("quorlock health"))
	}
	login := block("export QUORLOCK_SERVERS")
	var members string
	testkit.Eventually(t, "all three answer, and one leads", func() bool {
		members = admin.run(login)
		return strings.Count(members, ":21616") == 3 && strings.Contains(members, "leader") &&
			!strings.Contains(members, "silent")
	})
	requireSameShape(t, block("CLIENT ADDRESS"), members)
	checkScraping(t, admin, network, hosts[1:])
	servers = append(servers, hosts[4].start(block("--join 10.0.0.1:21617,10.0.0.2:21617\n")))
	admin.await(login + "quorlock members | grep 'n4 *voter'")

	cfg := client.Config{Servers: []string{network + "1"}}
	cfg.Auth.TokenFile = admin.dir + "/admin.token"
	holder, err := client.Dial(t.Context(), cfg)
	require.NoError(t, err)
	hold := harness.MustLock(t, holder, "jobs.backup")
	admin.run(login + strings.Replace(block("quorlock break"), "end-session 17",
		fmt.Sprint("end-session ", holder.Session()), 1))
	testkit.Eventually(t, "the holder is told", func() bool { return hold.Err() != nil })
	require.NoError(t, holder.Close())

	admin.run(login + "quorlock counter create stock 7\n" + block("quorlock backup"))
	stopServers(t, servers...)
	requireSameShape(t, block("This was a dry run"), hosts[3].run(block("recover --data-dir quorlock-data --dry-run")))
	hosts[3].run(block("recover --data-dir quorlock-data\n"))
	hosts[1].run("rm -r quorlock-data; cp " + admin.dir + "/locks.backup .\n" +
		block("--id n$N --data-dir quorlock-data\n"))
	for _, n := range []int{3, 1} { // each is now a cluster of its own, which is holding off
		server := hosts[n].start(block("--expect 3"))
		admin.await(fmt.Sprintf("quorlock members --token-file admin.token --servers %s%d | grep 'n%[2]d *leader'",
			network, n))
		stopServers(t, server)
	}
}

func testSecurity(t *testing.T, p *page) {
	needProgram(t, "curl")
	needProgram(t, "openssl")
	var addrs []string // on the one loopback host that the page's certificate names
	for len(addrs) < 3 {
		addrs = append(addrs, harness.FreeLocalhostAddr(t))
	}
	block := swapped(t, p, "127.0.0.1:21618", addrs[2], "curl ", "curl --fail ")
	sh := console{t, t.TempDir(), []string{
		"QUORLOCK_LISTEN=" + addrs[0], "QUORLOCK_SERVERS=" + addrs[0], "QUORLOCK_CLUSTER_LISTEN=" + addrs[1],
		"QUORLOCK_HTTP=" + addrs[2],
	}}
	var server *harness.Process
	script := block("tokens add nodes") + block("tokens add ada") + block("certs init") + block("curl")
	for line := range strings.Lines(script) {
		switch {
		case strings.HasPrefix(line, "quorlock server"):
			if server != nil {
				stopServers(t, server)
			}
			server = sh.start(line)
			sh.await("quorlock health")
		case strings.HasPrefix(line, "quorlock run"):
			sh.await(line) // once the node has read the new token
		default:
			sh.run(line)
		}
	}
	runSecuredProgram(sh, addrs[0], p)
	stopServers(t, server)

	sh.write("node.ext", p.all(t, "ini"))
	sh.run(`newkey='-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
		openssl req -x509 $newkey -subj /CN=other -keyout other-key.pem -out other.pem
		openssl req $newkey -subj /CN=n1 -keyout key.pem |
			openssl x509 -req -CA other.pem -CAkey other-key.pem -set_serial 1 -extfile node.ext -out cert.pem`)
	sh.env = append(sh.env, "QUORLOCK_TLS_CA=other.pem", "QUORLOCK_TLS_CERT=cert.pem", "QUORLOCK_TLS_KEY=key.pem")
	sh.start("quorlock server").AwaitOutput(t, "ready")
	sh.run("quorlock backup --tls-server-name n1.example.com locks.backup") // which a mere client may not
}
