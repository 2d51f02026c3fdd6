package script

import (
	"errors"
	"fmt"
	"time"
)

// The bounds of a script's text.
const (
	maxSource    = 32 << 10
	maxFunctions = 128
	maxNesting   = 200 // of blocks and expressions, as in Lua
)

// The bounds of a run.
const (
	maxSteps = 1_000_000 // instructions, and their like in library functions
	// maxMemory counts a run's arguments and all that it allocates, whether or not it keeps it.
	maxMemory = 16 << 20
	// maxTime stops a run whose steps are few but slow, such as comparisons of long strings.
	maxTime = time.Second
	// briefSteps of a light run may take any time, so that a stall of the node fails no release.
	briefSteps     = 256
	maxCallDepth   = 200
	flatCallDepth  = 24 // for a script that defines no function; each run allocates its whole stack
	maxPcallDepth  = 16
	maxStackValues = 16 << 10
	maxReplyBytes  = 1 << 20
	maxReplyDepth  = 64
	maxErrorText   = 4 << 10
)

// A run within these is light, as lock libraries' scripts are. It never waits for another.
const (
	lightSource = 4 << 10
	lightSteps  = 10_000
	lightMemory = 256 << 10
)

// The bounds of a node's scripts together.
const (
	maxCacheBytes = 16 << 20
	maxHeavy      = 32 // runs that have a lane or wait for one
	maxLanes      = 4
	maxLaneWait   = time.Second
)

var (
	// ErrBusy means that a heavy script did not get its turn.
	ErrBusy = errors.New("the node is running too many long scripts")
	// ErrCompile begins as Redis's message does.
	ErrCompile = errors.New("Error compiling script (new function)") //nolint:staticcheck // Redis's own wording

	errSteps  = fmt.Errorf("the script took over %d steps", maxSteps)
	errTime   = fmt.Errorf("the script took over %v", maxTime)
	errMemory = fmt.Errorf("the script allocated over %d bytes", maxMemory)
	errReply  = fmt.Errorf("the script's reply is over %d bytes or %d levels", maxReplyBytes, maxReplyDepth)
)
