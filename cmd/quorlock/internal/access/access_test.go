package access

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestWhoMayUseAFolder(t *testing.T) {
	for name, tc := range map[string]struct {
		mode       fs.FileMode
		below, top string
		shared     fs.FileMode
	}{
		"one that all may list":      {0o755, "", "", 0o050},
		"one that all may write":     {0o777, "", "", 0o077},
		"a new one in a private one": {0o755, "a/b", "a", 0},
		"a new one in a group's":     {0o775, "a", "a", 0o070},
		"a new one in /tmp":          {0o777 | fs.ModeSticky, "a", "a", 0},
	} {
		dir := t.TempDir()
		require.NoError(t, os.Chmod(dir, tc.mode))
		folder, top, err := Of(filepath.Join(dir, tc.below))
		require.NoError(t, err, name)
		require.Equal(t, tc.shared, folder.shared, name)
		require.Equal(t, filepath.Join(dir, tc.top), top, name)
	}
}
