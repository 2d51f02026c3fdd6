package overlay

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// releaseFile names the commit that later versions promise to work with.
const releaseFile = ".ci/release"

// Release fills an empty folder with the release's source, from the tree's git
// history, and with today's fault runner in place of the release's own. So the
// runner may use only what the release exports.
func (t Tree) Release(ctx context.Context, dir string) (Tree, error) {
	commit, err := os.ReadFile(filepath.Join(string(t), releaseFile))
	if err != nil {
		return "", err
	}
	var complaints bytes.Buffer
	git := exec.CommandContext(ctx, "git", "archive", strings.TrimSpace(string(commit)), ".", ":!jepsen")
	git.Dir, git.Stderr = string(t), &complaints
	archive, err := git.Output()
	if err != nil {
		return "", fmt.Errorf("the release is built from a full git clone: %w\n%s",
			err, bytes.TrimSpace(complaints.Bytes()))
	}
	if err := unpack(tar.NewReader(bytes.NewReader(archive)), dir); err != nil {
		return "", err
	}
	return Tree(dir), os.CopyFS(filepath.Join(dir, "jepsen"), os.DirFS(filepath.Join(string(t), "jepsen")))
}

func unpack(archive *tar.Reader, dir string) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer func() { _ = root.Close() }()
	for {
		header, err := archive.Next()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case header.Typeflag != tar.TypeReg:
			continue
		}
		content, err := io.ReadAll(archive)
		if err == nil {
			err = root.MkdirAll(filepath.Dir(header.Name), 0o755)
		}
		if err == nil {
			err = root.WriteFile(header.Name, content, 0o644)
		}
		if err != nil {
			return err
		}
	}
}
