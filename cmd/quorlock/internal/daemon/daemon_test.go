package daemon

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestEveryDeploymentWaitsForTheHandOver(t *testing.T) {
	for file, setting := range map[string]string{
		"quorlock.service":            "TimeoutStopSec=",
		"compose.yaml":                "stop_grace_period:",
		"kubernetes/statefulset.yaml": "terminationGracePeriodSeconds:",
	} {
		text, err := os.ReadFile("../../../../deploy/" + file)
		require.NoError(t, err)
		_, value, _ := strings.Cut(string(text), setting)
		var seconds float64
		_, err = fmt.Sscanf(value, "%f", &seconds)
		require.NoError(t, err, file)
		require.Greater(t, seconds, handOverTimeout.Seconds(), file)
	}
}
