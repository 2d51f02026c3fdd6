package cli

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOnlySomeUnknownFlagsGetAdvice(t *testing.T) {
	for flag, want := range map[string]string{
		"-12":     "-12 is read as a flag; put -- before it\n",
		"--12":    "unknown flag: --12\n",
		"-z":      "unknown shorthand flag: 'z' in -z\n",
		"--token": "unknown flag: --token; anyone could read it in ps",
	} {
		cmd := lsCommand()
		require.ErrorContains(t, flagError(cmd, cmd.ParseFlags([]string{flag})), want)
	}
}
