package history

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
)

// Entry is one line of a history file. Exactly one field is set.
type Entry struct {
	Run     *Run     `json:",omitempty"`
	Op      *Op      `json:",omitempty"`
	Fault   *Fault   `json:",omitempty"`
	Replica *Replica `json:",omitempty"`
	Finding *Finding `json:",omitempty"`
}

// Recorder writes a history file. It is safe for concurrent use.
type Recorder struct {
	mu     sync.Mutex
	file   *os.File
	buffer *bufio.Writer
	err    error
	counts map[Outcome]int
}

// Create starts the history of a run.
func Create(path string, run Run) (*Recorder, error) {
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	r := &Recorder{file: file, buffer: bufio.NewWriter(file), counts: make(map[Outcome]int)}
	r.Record(Entry{Run: &run})
	return r, nil
}

// Record adds an entry. Close reports a failure to.
func (r *Recorder) Record(e Entry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e.Op != nil {
		r.counts[e.Op.Outcome]++
	}
	r.err = cmp.Or(r.err, json.NewEncoder(r.buffer).Encode(e))
}

// Counts returns how many operations have been answered so far, and how many not.
func (r *Recorder) Counts() (answered, unknown int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.counts[OK] + r.counts[Refused], r.counts[Unknown]
}

// Close finishes the file.
func (r *Recorder) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return errors.Join(r.err, r.buffer.Flush(), r.file.Close())
}

// Open reads a history file, and puts its operations and faults in order of starting.
func Open(path string) (*History, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	h, lines := new(History), json.NewDecoder(bufio.NewReader(file))
	lines.DisallowUnknownFields()
	for n := 1; ; n++ {
		var e Entry
		if err = lines.Decode(&e); errors.Is(err, io.EOF) && n > 1 {
			break
		} else if err == nil {
			err = h.add(e, n == 1)
		}
		if err != nil {
			return nil, fmt.Errorf("%s is not a history: entry %d: %w", path, n, err)
		}
	}
	slices.SortStableFunc(h.Ops, func(a, b *Op) int { return cmp.Compare(a.Call, b.Call) })
	slices.SortStableFunc(h.Faults, func(a, b Fault) int { return cmp.Compare(a.Start, b.Start) })
	return h, nil
}

func (h *History) add(e Entry, first bool) error {
	switch {
	case first != (e.Run != nil):
		return errors.New("the first entry, and no other, describes the run")
	case first:
		h.Run = *e.Run
	case e.Op != nil:
		o := e.Op
		if len(o.Keys) == 0 || o.Return < o.Call || (o.Hold != nil) != (o.Kind == Acquire && o.Outcome == OK) {
			return errors.New("the operation is malformed")
		}
		h.Ops = append(h.Ops, o)
	case e.Fault != nil:
		h.Faults = append(h.Faults, *e.Fault)
	case e.Replica != nil:
		h.Replicas = append(h.Replicas, *e.Replica)
	case e.Finding != nil:
		h.Findings = append(h.Findings, *e.Finding)
	default:
		return errors.New("it is empty")
	}
	return nil
}
