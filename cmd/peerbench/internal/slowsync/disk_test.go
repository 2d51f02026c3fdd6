package slowsync

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAChildsSyncsAreSlowAndSucceed(t *testing.T) {
	const delay = 200 * time.Millisecond
	disk, err := New(delay)
	if err != nil {
		t.Skip("this kernel cannot delay syncs:", err)
	}
	defer disk.Close()
	file := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(file, []byte("data"), 0o600))
	for _, args := range [][]string{{file}, {"--data", file}} { // fsync, and fdatasync
		began := time.Now()
		require.NoError(t, disk.Run(exec.Command("sync", args...).Run))
		require.GreaterOrEqual(t, time.Since(began), delay)
	}
}
