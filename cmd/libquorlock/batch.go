//go:build linux && cgo

package main

// #include "quorlock.h"
import "C"

import (
	"cmp"
	"context"
	"fmt"
	"time"
	"unsafe"

	"github.com/quorlock/quorlock/rpc/client"
)

const maxBatch = 65536

// batch is the memory of one quorlock_batch call, which later ones use again.
type batch struct {
	*client.Batch
	connection *connection
	steps      []step // one for each operation
}

// step is an operation that has been added to the batch, or why it was not.
type step struct {
	future     *client.Future
	reportLoss bool
	err        error
}

// goBatch fails only if it has done nothing.
//
//export goBatch
func goBatch(ref C.quorlock_client, ops *C.quorlock_op, count C.size_t, timeoutMS C.int64_t, firstFailure *C.int) C.int {
	c, handleErr := connections.get(handle(ref.id))
	timeout, timeoutErr := timeLimit(timeoutMS)
	switch err := cmp.Or(handleErr, timeoutErr); {
	case err != nil:
		return report(err)
	case count > maxBatch:
		return report(invalid("a batch has %d operations; the limit is %d", count, maxBatch))
	case ops == nil && count > 0:
		return report(invalid("the operations are NULL"))
	}
	b, ok := c.batches.Get().(*batch)
	if !ok {
		b = &batch{Batch: c.Batch(), connection: c}
	}
	*firstFailure = report(b.run(unsafe.Slice(ops, count), timeout))
	c.batches.Put(b)
	return C.QUORLOCK_OK
}

// run returns the error of the first operation that failed.
func (b *batch) run(ops []C.quorlock_op, timeout time.Duration) (first error) {
	for i := range ops {
		b.steps = append(b.steps, b.add(&ops[i], timeout != 0))
	}
	ctx := withTimeout(timeout)
	defer stopTimer(ctx)
	_ = b.Wait(ctx) // each future has it

	for i, s := range b.steps {
		err := b.finish(&ops[i], s)
		ops[i].status = statusOf(err)
		if err != nil && first == nil {
			first = fmt.Errorf("operation %d: %w", i, err)
		}
	}
	clear(b.steps)
	b.steps = b.steps[:0]
	return first
}

func (b *batch) add(op *C.quorlock_op, mayWait bool) step {
	switch op.kind {
	case C.QUORLOCK_OP_TRY_LOCK:
		return b.addAcquire(op, false)
	case C.QUORLOCK_OP_LOCK:
		return b.addAcquire(op, mayWait)
	case C.QUORLOCK_OP_UNLOCK:
		return b.addUnlock(op)
	case C.QUORLOCK_OP_EXTEND:
		return b.addExtend(op)
	case 0:
		return step{err: invalid("it has no kind")}
	default:
		return step{err: fmt.Errorf("%w: kind %d", errUnsupported, op.kind)}
	}
}

func (b *batch) addAcquire(op *C.quorlock_op, wait bool) step {
	op.hold.id, op.token = 0, 0
	var buffer optionBuffer
	opts, reportLoss, err := buffer.readForLock(op.options)
	switch {
	case err != nil:
		return step{err: err}
	case wait:
		return step{future: b.Lock(C.GoString(op.name), opts...), reportLoss: reportLoss}
	default:
		return step{future: b.TryLock(C.GoString(op.name), opts...), reportLoss: reportLoss}
	}
}

func (b *batch) addUnlock(op *C.quorlock_op) step {
	h, err := holds.get(handle(op.hold.id))
	if err == nil && h.connection == b.connection { // the Go client refuses another's, which then stays
		h, err = takeHold(op.hold)
	}
	if err != nil {
		return step{err: err}
	}
	return step{future: b.Unlock(h.Hold)}
}

func (b *batch) addExtend(op *C.quorlock_op) step {
	h, handleErr := holds.get(handle(op.hold.id))
	ttl, ttlErr := duration(op.ttl_ms, "ttl_ms")
	if err := cmp.Or(handleErr, ttlErr); err != nil {
		return step{err: err}
	}
	return step{future: b.Extend(h.Hold, ttl)}
}

func (b *batch) finish(op *C.quorlock_op, s step) error {
	if s.err != nil {
		return s.err
	}
	granted, err := s.future.Wait(context.Background())
	if granted == nil {
		return err
	}
	if op.hold, err = b.connection.addHold(granted, s.reportLoss); err == nil {
		op.token = C.uint64_t(granted.Token())
	}
	return err
}
