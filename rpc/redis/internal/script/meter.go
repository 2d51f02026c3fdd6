package script

import (
	"context"
	"runtime"
	"time"

	lua "github.com/yuin/gopher-lua"
)

// What gopher-lua allocates at most, beside the text of strings.
const (
	objectBytes = 3 << 10 // for a table with its first entry, or a closure
	entryBytes  = 192     // for one more entry
	gapBytes    = 64      // for each index that an array skips
	stringBytes = 32
)

// clockEvery is how many steps pass between two readings of the clock, while a run
// has too little memory for any one step to be slow.
const clockEvery = 64

// meter counts what a run uses, and stops it at a limit. It is the interpreter's
// context, because that asks for Done before every instruction.
type meter struct {
	context.Context
	lanes *lanes

	steps, bytes int
	nextCheck    int       // in steps
	began        time.Time // or got its lane
	heavy        bool      // it has a lane
	stopped      error     // once set, every instruction fails, so no pcall can go on
}

func newMeter(l *lanes) meter {
	return meter{Context: context.Background(), lanes: l, began: time.Now()}
}

var closed = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

// Done counts a step.
func (m *meter) Done() <-chan struct{} {
	if m.use(1, 0) != nil {
		return closed
	}
	return nil
}

// Err says why the run has been stopped.
func (m *meter) Err() error { return m.stopped }

func (m *meter) use(steps, bytes int) error {
	m.steps, m.bytes = m.steps+min(steps, maxSteps+1), m.bytes+min(bytes, maxMemory+1)
	if m.stopped == nil && (bytes > 0 || m.bytes > lightMemory || m.steps >= m.nextCheck) {
		m.nextCheck = m.steps + clockEvery
		m.stopped = m.check()
	}
	return m.stopped
}

func (m *meter) check() error {
	switch {
	case m.steps > maxSteps:
		return errSteps
	case m.bytes > maxMemory:
		return errMemory
	case (m.heavy || m.steps > briefSteps) && time.Since(m.began) > maxTime:
		return errTime
	case m.heavy, m.steps <= lightSteps && m.bytes <= lightMemory:
		return nil
	case m.lanes.enter():
		m.heavy, m.began = true, time.Now()
		return nil
	}
	return ErrBusy
}

func (m *meter) leaveLane() {
	if m.heavy {
		m.lanes.leave()
	}
}

// work counts the steps of a library function, or ends it.
func (m *meter) work(L *lua.LState, steps int) {
	if err := m.use(steps, 0); err != nil {
		L.RaiseError("%v", err)
	}
}

// allocate counts memory before it is taken, or ends the function that wants it.
func (m *meter) allocate(L *lua.LState, bytes int) {
	if err := m.use(0, bytes); err != nil {
		L.RaiseError("%v", err)
	}
}

// lanes lets only a few heavy runs go on at once, so that they take neither all
// the node's cores nor much of its memory.
type lanes struct{ admitted, running chan struct{} }

func newLanes() *lanes {
	count := min(max(runtime.GOMAXPROCS(0)/2, 1), maxLanes)
	return &lanes{make(chan struct{}, maxHeavy), make(chan struct{}, count)}
}

func (l *lanes) enter() bool {
	select {
	case l.admitted <- struct{}{}:
	default:
		return false
	}
	select {
	case l.running <- struct{}{}:
		return true
	case <-time.After(maxLaneWait):
		<-l.admitted
		return false
	}
}

func (l *lanes) leave() {
	<-l.running
	<-l.admitted
}
