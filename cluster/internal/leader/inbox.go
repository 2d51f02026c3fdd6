package leader

import (
	"context"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

const (
	// largeVerb is the size from which a verb needs room in verbBudget to be read.
	largeVerb = 64 << 10
	// verbBudget bounds the large verbs that a leader's attachments are reading together.
	verbBudget = 16 << 20
)

// inbox is the verbs that an attachment has read and not yet run.
type inbox struct {
	frames  fastpath.Reader
	req     locks.Request
	waiting bool // req is parsed, and the open batch had no room for it

	budget   *semaphore.Weighted
	reserved int64
	stall    *time.Timer // runs while anything is reserved
}

// next puts the next verb in req, and reports whether there is one.
func (in *inbox) next() (bool, error) {
	if in.waiting {
		in.waiting = false
		return true, nil
	}
	frame, err := in.frames.Next()
	if frame == nil {
		return false, err
	}
	err = fastpath.ParseVerb(frame, &in.req)
	return err == nil, err
}

// reserve waits for room to read the rest of a large verb, and gives back the
// room of one that has run. It calls stalled if the rest stops coming.
func (in *inbox) reserve(ctx context.Context, stalled func()) error {
	size := int64(in.frames.Awaited())
	if size < largeVerb {
		size = 0
	}
	if size != in.reserved {
		in.release()
		if size == 0 {
			return nil
		}
		if err := in.budget.Acquire(ctx, size); err != nil {
			return err
		}
		in.reserved, in.stall = size, time.AfterFunc(verbStall, stalled)
	} else if size > 0 {
		in.stall.Reset(verbStall)
	}
	return nil
}

func (in *inbox) release() {
	if in.reserved > 0 {
		in.stall.Stop()
		in.budget.Release(in.reserved)
		in.reserved, in.req = 0, locks.Request{}
	}
}
