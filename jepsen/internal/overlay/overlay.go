// Package overlay builds programs from source that is changed for that build
// only, through the go command's -overlay flag.
package overlay

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

const module = "github.com/quorlock/quorlock"

// Edit replaces Old, which must occur exactly once, in a file of a package.
// With no Old, it adds the file.
type Edit struct{ Package, File, Old, New string }

// Tree is the folder of the project's source.
type Tree string

// Find returns the tree that the working directory is in.
func Find(ctx context.Context) (Tree, error) {
	dir, err := Tree("").goCommand(ctx, "list", "-m", "-f", "{{.Dir}}", module)
	if err != nil {
		return "", fmt.Errorf("this needs Go, and must run in Quorlock's source tree: %w", err)
	}
	return Tree(dir), nil
}

func (t Tree) goCommand(ctx context.Context, args ...string) (string, error) {
	var complaints bytes.Buffer
	cmd := exec.CommandContext(ctx, "go", args...)
	cmd.Dir, cmd.Stderr = string(t), &complaints
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", args[0], err, bytes.TrimSpace(complaints.Bytes()))
	}
	return strings.TrimSpace(string(out)), nil
}

// Apply returns the edited files' contents by path.
func (t Tree) Apply(ctx context.Context, edits []Edit) (map[string]string, error) {
	files := make(map[string]string)
	for _, e := range edits {
		dir := filepath.Join(string(t), e.Package)
		if !strings.HasPrefix(e.Package, "./") {
			var err error
			if dir, err = t.goCommand(ctx, "list", "-f", "{{.Dir}}", e.Package); err != nil {
				return nil, err
			}
		}
		path := filepath.Join(dir, e.File)
		if e.Old == "" {
			files[path] = e.New
			continue
		}
		if _, edited := files[path]; !edited {
			source, err := os.ReadFile(path)
			if err != nil {
				return nil, err
			}
			files[path] = string(source)
		}
		if n := strings.Count(files[path], e.Old); n != 1 {
			return nil, fmt.Errorf("%s has %q %d times, and the edit needs it once", path, e.Old, n)
		}
		files[path] = strings.Replace(files[path], e.Old, e.New, 1)
	}
	return files, nil
}

// Program is the go command that compiles something.
type Program []string

// Runner is the fault runner, which is also its nodes and clients.
var Runner = Program{"build", "./cmd/jepsen"}

// ReleasedRunner is the same for a tree from [Tree.Release]. The tag leaves out what needs a later client.
var ReleasedRunner = Program{"build", "-tags=release", "./cmd/jepsen"}

// Tests is the test binary of the package in a folder of the tree.
func Tests(pkg string) Program { return Program{"test", "-c", "-vet=off", "./" + pkg} }

// Build compiles a program with edits, to the given absolute path.
func (t Tree) Build(ctx context.Context, p Program, binary string, edits []Edit) error {
	files, err := t.Apply(ctx, edits)
	if err != nil {
		return err
	}
	scratch, err := os.MkdirTemp("", "quorlock-overlay-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	replace := make(map[string]string)
	for path, source := range files {
		replace[path] = filepath.Join(scratch, fmt.Sprintf("%d.go", len(replace)))
		if err := os.WriteFile(replace[path], []byte(source), 0o600); err != nil {
			return err
		}
	}
	list := filepath.Join(scratch, "overlay.json")
	data, _ := json.Marshal(struct{ Replace map[string]string }{replace})
	if err := os.WriteFile(list, data, 0o600); err != nil {
		return err
	}
	_, err = t.goCommand(ctx, append([]string{p[0], "-overlay", list, "-buildvcs=false", "-ldflags=-s -w", "-o",
		binary}, p[1:]...)...)
	return err
}
