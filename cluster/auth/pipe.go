package auth

import (
	"io"
	"os"
	"sync"
	"syscall"
)

// A pipe gives its contents once, but a program may load its credentials many
// times: for each client that it dials, or for two flags that name one file.
var pipes struct {
	sync.Mutex
	byPath map[string]drainedPipe
}

type drainedPipe struct {
	info os.FileInfo
	data []byte
}

// readPipe returns what a pipe has, or else what it had the last time.
func readPipe(path string, info os.FileInfo) ([]byte, error) {
	pipes.Lock()
	defer pipes.Unlock()
	if last, ok := pipes.byPath[path]; ok && os.SameFile(last.info, info) {
		if info.Mode()&os.ModeNamedPipe == 0 { // a terminal would ask again
			return last.data, nil
		}
		data, err := readLimited(path, syscall.O_NONBLOCK) // its writer may never come back
		if err == nil && len(data) > 0 {
			last.data = data
			pipes.byPath[path] = last
		}
		return last.data, nil
	}
	data, err := readLimited(path, 0)
	if err == nil && len(data) > 0 {
		if pipes.byPath == nil {
			pipes.byPath = make(map[string]drainedPipe)
		}
		pipes.byPath[path] = drainedPipe{info, data}
	}
	return data, err
}

// readLimited reads at most one byte more than maxFileBytes.
func readLimited(path string, flag int) ([]byte, error) {
	in, err := os.OpenFile(path, os.O_RDONLY|flag, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = in.Close() }()
	return io.ReadAll(io.LimitReader(in, maxFileBytes+1))
}
