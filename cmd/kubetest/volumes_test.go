package kubetest

// This file lays out volumes with the owners, modes and links that the kubelet gives them.

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"
	corev1 "k8s.io/api/core/v1"
)

// secret is a Secret's files, by key.
type secret map[string][]byte

// mounts returns the flags for a pod's volumes.
func (c *cluster) mounts(spec corev1.PodSpec) (flags []string) {
	for _, m := range spec.Containers[0].VolumeMounts {
		require.Empty(c.t, m.SubPath)
		i := slices.IndexFunc(spec.Volumes, func(v corev1.Volume) bool { return v.Name == m.Name })
		require.NotEqual(c.t, -1, i, "the pod has no volume %s", m.Name)
		var dir string
		if v := spec.Volumes[i]; v.Secret != nil {
			dir = c.secretDir(v.Secret.SecretName)
			require.DirExists(c.t, dir, "the page does not make the Secret")
		} else {
			dir = c.provision(v.PersistentVolumeClaim.ClaimName, spec.SecurityContext.FSGroup)
		}
		flags = append(flags, fmt.Sprintf("--mount=type=bind,src=%s,dst=%s,readonly=%t", dir, m.MountPath, m.ReadOnly))
	}
	return flags
}

func (c *cluster) claimDir(name string) string  { return filepath.Join(c.dir, "claims", name) }
func (c *cluster) secretDir(name string) string { return filepath.Join(c.dir, "secrets", name) }

// provision returns a claim's folder. A new one looks like a new ext4 file system.
func (c *cluster) provision(claim string, fsGroup *int64) string {
	dir := c.claimDir(claim)
	if _, err := os.Stat(dir); err != nil {
		lost := filepath.Join(dir, "lost+found")
		require.NoError(c.t, os.MkdirAll(lost, 0o700))
		c.own(dir, 0o755, fsGroup, 0o770|fs.ModeSetgid)
		c.own(lost, 0o700, fsGroup, 0o770|fs.ModeSetgid)
	}
	return dir
}

// deleteClaims carries out a call of kubectl, if it is one that deletes claims.
func (c *cluster) deleteClaims(call string) {
	claims, deletes := strings.CutPrefix(call, "delete pvc ")
	for claim := range strings.FieldsSeq(claims) {
		if deletes && !strings.HasPrefix(claim, "-") {
			require.DirExists(c.t, c.claimDir(claim))
			require.NoError(c.t, os.RemoveAll(c.claimDir(claim)))
		}
	}
}

// own gives a file of root's its mode. An fsGroup becomes its group, and adds to the mode.
func (c *cluster) own(path string, mode fs.FileMode, fsGroup *int64, added fs.FileMode) {
	if fsGroup != nil {
		require.NoError(c.t, os.Chown(path, 0, int(*fsGroup)))
		mode |= added
	}
	require.NoError(c.t, os.Chmod(path, mode))
}

// putSecret makes or changes the volume of one of the nodes' Secrets. Each file is a
// link through "..data", which is a link that is swapped to a new folder at each change.
func (c *cluster) putSecret(name string, files secret) {
	spec := c.set.Spec.Template.Spec
	i := slices.IndexFunc(spec.Volumes, func(v corev1.Volume) bool {
		return v.Secret != nil && v.Secret.SecretName == name
	})
	require.NotEqual(c.t, -1, i, "the nodes mount no Secret %s", name)
	source, fsGroup := spec.Volumes[i].Secret, spec.SecurityContext.FSGroup
	require.Empty(c.t, source.Items)

	dir := c.secretDir(name)
	require.NoError(c.t, os.MkdirAll(dir, 0o755))
	c.own(dir, 0o755, fsGroup, fs.ModeSetgid)
	version, err := os.MkdirTemp(dir, "..")
	require.NoError(c.t, err)
	c.own(version, 0o755, fsGroup, fs.ModeSetgid)
	for key, data := range files {
		require.NoError(c.t, os.WriteFile(filepath.Join(version, key), data, 0o600))
		c.own(filepath.Join(version, key), fs.FileMode(*source.DefaultMode), fsGroup, 0o440)
		if err := os.Symlink(filepath.Join("..data", key), filepath.Join(dir, key)); !os.IsExist(err) {
			require.NoError(c.t, err)
		}
	}
	link := filepath.Join(dir, "..data")
	old, _ := os.Readlink(link)
	require.NoError(c.t, os.Symlink(filepath.Base(version), link+"_tmp"))
	require.NoError(c.t, os.Rename(link+"_tmp", link))
	if old != "" {
		require.NoError(c.t, os.RemoveAll(filepath.Join(dir, old)))
	}
}
