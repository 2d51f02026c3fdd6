package clustertest_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/clustertest"
)

const readmeProgram = `package main

import (
	"context"
	"fmt"

	"github.com/quorlock/quorlock/rpc/client"
)

func work(ctx context.Context, token uint64) { fmt.Println(ctx.Err(), token > 0) }

func main() { fmt.Println(example(context.Background())) }

func example(ctx context.Context) error {
`

func TestTheReadmesGoExampleRuns(t *testing.T) {
	readme, err := os.ReadFile("../../README.md")
	require.NoError(t, err)
	_, code, _ := strings.Cut(string(readme), "```go\n")
	code, _, _ = strings.Cut(code, "```")
	require.Contains(t, code, "127.0.0.1:21616")
	code = strings.Replace(code, "127.0.0.1:21616", clustertest.Start(t).Addrs()[0], 1)
	file := filepath.Join(t.TempDir(), "main.go")
	require.NoError(t, os.WriteFile(file, []byte(readmeProgram+code+"}\n"), 0o600))
	out, err := exec.CommandContext(t.Context(), "go", "run", file).CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Equal(t, "<nil> true\n<nil>\n", string(out))
}
