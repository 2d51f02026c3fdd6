package e2e

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
)

func TestARescueIsOpenToTheFoldersUsers(t *testing.T) {
	t.Parallel()
	backup := filepath.Join(t.TempDir(), "backup")
	harness.StartCluster(t, 1).Must(t, "backup", backup)
	me, service, group := os.Geteuid(), os.Geteuid(), os.Getegid()
	if me == 0 {
		service, group = 65532, 65533
	}
	for name, volume := range map[string]struct {
		uid        int
		mode, want fs.FileMode // of the volume, and of each file
		below      string
	}{
		"a service's own folder":   {service, 0o700, 0o600, ""},
		"a new folder inside that": {service, 0o755, 0o600, "a/b"},
		"a group's volume":         {me, 0o775, 0o660, ""},
		"a new folder on that":     {me, 0o775, 0o660, "data"},
		"anyone's volume":          {me, 0o777, 0o666, ""},
	} {
		t.Run(name, func(t *testing.T) {
			top := t.TempDir()
			require.NoError(t, os.Chown(top, volume.uid, group))
			require.NoError(t, os.Chmod(top, volume.mode))
			unrelated := filepath.Join(top, "key.pem")
			require.NoError(t, os.WriteFile(unrelated, nil, 0o600))
			for _, rescue := range []string{`restore "$0"`, "recover"} {
				script := "umask 077; quorlock " + rescue + ` --data-dir "$1"`
				o := harness.Start(t, harness.Command("sh", "-c", script, backup,
					filepath.Join(top, volume.below))).Wait(t)
				require.Zero(t, o.Status, "%v", o)
				require.NoError(t, filepath.Walk(top, func(path string, info fs.FileInfo, err error) error {
					if err != nil || path == top {
						return err
					}
					if path == unrelated {
						assert.Equal(t, fs.FileMode(0o600), info.Mode())
						return nil
					}
					owner, want := info.Sys().(*syscall.Stat_t), volume.want
					if info.IsDir() {
						want |= want & 0o444 >> 2
					}
					assert.Equal(t, [2]int{volume.uid, group}, [2]int{int(owner.Uid), int(owner.Gid)}, path)
					assert.Equal(t, want, info.Mode().Perm(), path)
					return nil
				}))
			}
		})
	}
}
