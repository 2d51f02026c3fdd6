package cli

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestSizesTakeUnits(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]byteSize{
		"4096": 4096, "0x100": 256, "0": 0, "512B": 512, "256MiB": 256 << 20, "256 mib": 256 << 20, "256Mi": 256 << 20,
		"256MB": 256e6, "256M": 256e6, "64k": 64e3, "1.5GiB": 3 << 29,
	} {
		var got byteSize
		require.NoError(t, got.Set(text), text)
		assert.Equal(t, want, got, text)
	}
	for _, text := range []string{"", "MiB", "1,5GB", "-1MiB", "1iB", "8 MiBs", "0.1B", "99999999TiB"} {
		assert.Error(t, new(byteSize).Set(text), text)
	}
}

func TestEveryFlagTakesTheSpellingsOfItsKind(t *testing.T) {
	t.Parallel()
	eachCommand(rootCommand(""), func(cmd *cobra.Command) {
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			if strings.HasSuffix(f.Name, "-bytes") {
				assert.NoError(t, f.Value.Set("1GiB"), f.Name)
			}
			if f.Value.Type() != "bool" {
				return
			}
			spellings := map[string]string{"yes": "true", "On": "true", "1": "true", "NO": "false", "off": "false"}
			for text, want := range spellings {
				require.NoError(t, f.Value.Set(text), f.Name)
				assert.Equal(t, want, f.Value.String(), f.Name)
			}
			assert.Error(t, f.Value.Set("maybe"), f.Name)
		})
	})
}

func TestVariablesMayHaveSpaceAroundThem(t *testing.T) {
	t.Setenv("QUORLOCK_TTL", " 5m\r")
	t.Setenv("QUORLOCK_NONBLOCK", "yes\n")
	t.Setenv("QUORLOCK_LABEL", " kept ")
	cmd, _, err := rootCommand("").Find([]string{"run"})
	require.NoError(t, err)
	require.NoError(t, flagsFromEnvironment(cmd.Flags()))
	for name, want := range map[string]string{"ttl": "5m0s", "nonblock": "true", "label": " kept "} {
		assert.Equal(t, want, cmd.Flag(name).Value.String())
	}
}
