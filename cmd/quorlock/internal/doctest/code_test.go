package doctest

// The manual's Go and SQL.

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
)

// goProgram builds a main package within this module, and returns its binary.
func goProgram(t *testing.T, source string) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "example")
	require.NoError(t, os.WriteFile(binary+".go", []byte(source), 0o600))
	goTool(t, "go build -o "+binary+" "+binary+".go")
	return binary
}

const readmeProgram = `package main

import (
	"context"
	"fmt"

	"github.com/quorlock/quorlock/rpc/client"
)

func work(ctx context.Context, token uint64) { fmt.Println(ctx.Err(), token > 0) }

func main() { fmt.Println(example(context.Background())) }

func example(ctx context.Context) error {
%s}
`

func runReadmeProgram(t *testing.T, c *harness.Cluster, p *page) {
	code := inPlaceOfDev(t, c, p.all(t, "go"))
	require.Contains(t, code, c.Nodes[0].ClientAddr)
	require.Equal(t, "<nil> true\n<nil>\n", console{T: t}.run(goProgram(t, fmt.Sprintf(readmeProgram, code))))
}

// securedProgram pins the node that its argument names.
const securedProgram = `package main

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"os"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/rpc/client"
)

func checkPin(cert *x509.Certificate) error {
	if cert.Subject.CommonName != os.Args[1] {
		return errors.New("not the pinned node")
	}
	return nil
}

func main() {
	ctx := context.Background()
%s
	if err != nil {
		fmt.Println("dial denied:", errors.Is(err, client.ErrDenied))
		return
	}
	defer c.Close()
	_, own := c.Lock(ctx, "billing.report")
	_, other := c.Lock(ctx, "jobs.backup")
	fmt.Println(own, errors.Is(other, client.ErrDenied))
}
`

// runSecuredProgram needs the page's certificates, and its node n1 running at addr.
func runSecuredProgram(sh console, addr string, p *page) {
	code := strings.Replace(p.all(sh.T, "go"), `"n1.example.com"`, `"`+addr+`"`, 1)
	require.Contains(sh, code, addr)
	program := goProgram(sh.T, fmt.Sprintf(securedProgram, code))
	require.Equal(sh, "<nil> true\n", sh.run("cd certs; "+program+" n1"))
	require.Equal(sh, "dial denied: true\n", sh.run("cd certs; "+program+" n2"))
}

// The page's story: a holder that was overtaken wakes, and its write is refused.
func testGuarantees(t *testing.T, p *page) {
	needProgram(t, "sqlite3")
	cl := harness.StartCluster(t, 1).Dial(t)
	a := harness.MustLock(t, cl, "job")
	require.NoError(t, a.Unlock(t.Context()))
	b := harness.MustLock(t, cl, "job")

	script := "CREATE TABLE jobs (id, state, token); INSERT INTO jobs VALUES (1, 'new', 0), (2, 'other', 0);\n"
	write := func(state string, token uint64) {
		script += fmt.Sprintf(".parameter set $1 %s\n.parameter set $2 %d\n.parameter set $3 1\n%s;\n", state, token,
			p.all(t, "sql"))
		script += "SELECT group_concat(state) FROM jobs;\n"
	}
	write("a", a.Token())
	write("b", b.Token())
	write("late", a.Token())
	write("again", b.Token())
	require.Equal(t, "a,other\nb,other\nb,other\nagain,other\n",
		console{T: t}.run("sqlite3 -bail <<'END'\n"+script+"END"))
}
