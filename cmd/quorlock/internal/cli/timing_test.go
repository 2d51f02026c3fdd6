package cli

import (
	"fmt"
	"os"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/term"
)

func TestHealthAnswersBeforeDockerGivesUp(t *testing.T) {
	text, err := os.ReadFile("../../../../deploy/Dockerfile")
	require.NoError(t, err)
	setting := regexp.MustCompile(`HEALTHCHECK .*--timeout=(\S+)`).FindSubmatch(text)
	require.NotNil(t, setting)
	limit, err := time.ParseDuration(string(setting[1]))
	require.NoError(t, err)
	require.Less(t, healthTimeout, limit)
}

func TestTheHelpNamesTheRealDefaultLease(t *testing.T) {
	require.Contains(t, serverCommand("").Flag("lease").Usage, fmt.Sprintf("(default %v)", term.DefaultLease))
}
