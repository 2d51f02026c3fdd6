package doctest

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
)

var (
	// A front end's transcript starts a node, talks to it with nc, and shows the replies.
	transcript = regexp.MustCompile(`^\$ (quorlock server .*127\.0\.0\.1:(\d+).*) &\n\$ (.*)\n((?:(?:[^$]|\$\S).*\n)+)$`)
	// The digits of a dflockd token vary.
	dflockdToken = regexp.MustCompile(`\b[0-9a-f]{32}\b`)
)

func testTranscript(t *testing.T, p *page) {
	needProgram(t, "nc")
	parts := transcript.FindStringSubmatch(p.all(t, "console"))
	require.NotNil(t, parts, "the transcript does not have the form %s", transcript)
	server, port, talk, shown := parts[1], parts[2], parts[3], strings.TrimSpace(parts[4])

	addr := testkit.FreeAddr(t)
	moved := strings.NewReplacer("127.0.0.1:"+port, addr, "127.0.0.1 "+port, strings.Replace(addr, ":", " ", 1))
	require.NotEqual(t, talk, moved.Replace(talk), "nc does not call the port that the node opens")
	sh := console{t, t.TempDir(), []string{
		"QUORLOCK_LISTEN=" + testkit.FreeAddr(t), "QUORLOCK_CLUSTER_LISTEN=" + testkit.FreeAddr(t),
		"QUORLOCK_HTTP=" + testkit.FreeAddr(t),
	}}
	node := sh.start(moved.Replace(server))
	node.AwaitOutput(t, "ready")

	// nc stays for as long as its connection, so the node must stop before it is known to have said all.
	nc := sh.start(moved.Replace(talk))
	printed := func() string { return strings.TrimSpace(strings.ReplaceAll(nc.Stdout.String(), "\r\n", "\n")) }
	testkit.Eventually(t, "nc prints as much as:\n"+shown, func() bool {
		return !nc.Running() || len(printed()) >= len(shown)
	})
	stopServers(t, node)
	o := nc.Wait(t)
	require.Equal(t, dflockdToken.ReplaceAllString(shown, "TOKEN"),
		dflockdToken.ReplaceAllString(printed(), "TOKEN"), "%v", o)
}
