package volume

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

func create(t *testing.T) *Volume {
	if err := Available(); err != nil {
		t.Skipf("no volumes here: %v", err)
	}
	v, err := Create(filepath.Join(t.TempDir(), "image"))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, v.Close()) })
	return v
}

func pathIn(t *testing.T, v *Volume) string {
	root, err := v.Root()
	require.NoError(t, err)
	return filepath.Join(root, "file")
}

func TestACutKeepsOnlyWhatWasSynced(t *testing.T) {
	v := create(t)
	file, err := os.Create(pathIn(t, v))
	require.NoError(t, err)
	_, err = file.WriteString("synced")
	require.NoError(t, err)
	require.NoError(t, file.Sync())
	_, err = file.WriteAt([]byte("cached"), 0)
	require.NoError(t, err)
	require.NoError(t, file.Close())

	require.NoError(t, v.CutPower())
	content, err := os.ReadFile(pathIn(t, v))
	require.NoError(t, err)
	require.Equal(t, "synced", string(content))
}

func TestShutdownRefusesAnotherVolume(t *testing.T) {
	ours, other := create(t), create(t)
	require.ErrorContains(t, shutDown(other.mount, ours.device), "not on the volume's loop device")
	require.NoError(t, os.WriteFile(pathIn(t, other), []byte("still works"), 0o600))
}

func TestAClosedVolumeLeavesNothing(t *testing.T) {
	v := create(t)
	mounts, err := os.ReadFile("/proc/self/mountinfo")
	require.NoError(t, err)
	require.NotContains(t, string(mounts), v.mount.Name()+" ")

	require.NoError(t, v.Close())
	image, err := lockImage(v.image)
	require.NoError(t, err, "the loop device has let go")
	require.NoError(t, image.Close())
	require.ErrorIs(t, v.CutPower(), errUnmounted)
}
