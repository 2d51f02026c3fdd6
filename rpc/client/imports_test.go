package client_test

import (
	"os/exec"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheClientLinksNoServerCode(t *testing.T) {
	t.Parallel()
	deps, err := exec.Command("go", "list", "-deps", ".").Output()
	require.NoError(t, err)
	require.Contains(t, string(deps), "quorlock/fastpath")
	for _, library := range []string{"hashicorp/raft", "bolt", "memberlist", "quorlock/cluster\n"} {
		assert.NotContains(t, string(deps), library)
	}
}
