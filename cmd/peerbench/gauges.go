package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

// cpuTimes returns each process's processor time, from the scheduler's own count.
func (ps processes) cpuTimes() (times []time.Duration) {
	for _, p := range ps {
		var total time.Duration
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.cmd.Process.Pid))
		for _, thread := range threads {
			var ran time.Duration
			text, _ := os.ReadFile(thread)
			_, _ = fmt.Sscan(string(text), &ran)
			total += ran
		}
		times = append(times, total)
	}
	return times
}

// heaps returns each node's live heap, after a collection.
func (q quorlock) heaps(ctx context.Context) (sizes []int64, err error) {
	for _, addr := range q.http {
		size, err := q.liveHeap(ctx, addr)
		if err != nil {
			return nil, err
		}
		sizes = append(sizes, size)
	}
	return sizes, nil
}

func (q quorlock) get(ctx context.Context, addr, path string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+addr+path, nil)
	if err != nil {
		return nil, err
	}
	if q.auth.Token != "" {
		req.Header.Set("Authorization", "Bearer "+q.auth.Token)
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s", path, resp.Status)
	}
	return io.ReadAll(resp.Body)
}

func (q quorlock) liveHeap(ctx context.Context, addr string) (size int64, err error) {
	profile, err := q.get(ctx, addr, "/debug/pprof/heap?gc=1&debug=1")
	if err != nil {
		return 0, err
	}
	for lines := bufio.NewScanner(bytes.NewReader(profile)); lines.Scan(); {
		if _, err := fmt.Sscanf(lines.Text(), "# HeapAlloc = %d", &size); err == nil {
			return size, nil
		}
	}
	return 0, errors.New("the heap profile has no HeapAlloc")
}

// largestFolder returns the most disk that any node's data folder takes.
func (q quorlock) largestFolder() (largest int64) {
	for _, dir := range q.dirs {
		var size int64
		_ = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
			if err == nil {
				size += info.Sys().(*syscall.Stat_t).Blocks * 512
			}
			return nil
		})
		largest = max(largest, size)
	}
	return largest
}

// snapshots returns the names of all nodes' snapshots, and whether one is being written.
func (q quorlock) snapshots() (names []string, writing bool) {
	for _, dir := range q.dirs {
		found, _ := filepath.Glob(filepath.Join(dir, "snapshots", "*"))
		for _, name := range found {
			writing = writing || filepath.Ext(name) == ".tmp"
		}
		names = append(names, found...)
	}
	return names, writing
}
