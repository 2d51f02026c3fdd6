//go:build linux && cgo

package main

// #include "quorlock.h"
import "C"

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
)

// hold is what a quorlock_hold stands for.
type hold struct {
	*client.Hold
	connection *connection
	watch      *lossWatch // nil without QUORLOCK_REPORT_LOSS
}

var holds table[hold]

func (c *connection) addHold(granted *client.Hold, reportLoss bool) (C.quorlock_hold, error) {
	h := hold{Hold: granted, connection: c}
	if reportLoss {
		h.watch = new(lossWatch)
	}
	id, err := addHandle(c, &holds, h)
	if err == nil && reportLoss {
		c.losses.watch(granted.Context(), h.watch, id)
	}
	return C.quorlock_hold{id: C.uint64_t(id)}, err
}

// takeHold frees the handle of a hold that is about to be released.
func takeHold(ref C.quorlock_hold) (hold, error) {
	h, err := holds.take(handle(ref.id))
	if h.watch != nil {
		h.connection.losses.forget(h.watch)
	}
	return h, err
}

//export goLock
func goLock(ref C.quorlock_client, name *C.char, options *C.quorlock_options, timeoutMS C.int64_t,
	result *C.quorlock_hold,
) C.int {
	var buffer optionBuffer
	c, handleErr := connections.get(handle(ref.id))
	opts, reportLoss, optionsErr := buffer.readForLock(options)
	timeout, timeoutErr := timeLimit(timeoutMS)
	if err := cmp.Or(handleErr, optionsErr, timeoutErr, checkResult(result)); err != nil {
		return report(err)
	}
	granted, err := c.acquire(C.GoString(name), timeout, opts)
	if err != nil {
		return report(err)
	}
	added, err := c.addHold(granted, reportLoss)
	if err == nil {
		*result = added
	}
	return report(err)
}

func (c *connection) acquire(name string, timeout time.Duration, opts []client.Option) (*client.Hold, error) {
	if timeout == 0 {
		return c.TryLock(context.Background(), name, opts...)
	}
	ctx := withTimeout(timeout)
	defer stopTimer(ctx)
	return c.Lock(ctx, name, opts...)
}

//export goUnlock
func goUnlock(ref C.quorlock_hold) C.int {
	h, err := takeHold(ref)
	if err != nil {
		return report(err)
	}
	return report(h.Unlock(context.Background()))
}

//export goExtend
func goExtend(ref C.quorlock_hold, ttlMS C.int64_t) C.int {
	h, handleErr := holds.get(handle(ref.id))
	ttl, ttlErr := duration(ttlMS, "ttl_ms")
	if err := cmp.Or(handleErr, ttlErr); err != nil {
		return report(err)
	}
	return report(h.Extend(context.Background(), ttl))
}

//export goConfirm
func goConfirm(ref C.quorlock_hold) C.int {
	h, err := holds.get(handle(ref.id))
	if err != nil {
		return report(err)
	}
	return report(h.Confirm(context.Background()))
}

//export goToken
func goToken(ref C.quorlock_hold, token *C.uint64_t) C.int {
	h, err := holds.get(handle(ref.id))
	if err := cmp.Or(err, checkResult(token)); err != nil {
		return report(err)
	}
	*token = C.uint64_t(h.Token())
	return C.QUORLOCK_OK
}

//export goCheck
func goCheck(ref C.quorlock_hold, remainingMS *C.int64_t) C.int {
	h, err := holds.get(handle(ref.id))
	if err != nil {
		return report(err)
	}
	expires := h.Expires()
	if expires.IsZero() {
		return report(h.Err())
	}
	if remainingMS != nil {
		*remainingMS = C.int64_t(max(time.Until(expires).Milliseconds(), 0))
	}
	return C.QUORLOCK_OK
}

//export goValidate
func goValidate(ref C.quorlock_client, name *C.char, token C.uint64_t, options *C.quorlock_options) C.int {
	var buffer optionBuffer
	c, handleErr := connections.get(handle(ref.id))
	opts, optionsErr := buffer.read(options)
	if err := cmp.Or(handleErr, optionsErr); err != nil {
		return report(err)
	}
	valid, err := c.Validate(context.Background(), C.GoString(name), uint64(token), opts...)
	if err == nil && !valid {
		err = fmt.Errorf("%w with token %d", client.ErrNotHeld, token)
	}
	return report(err)
}

//export goNextLoss
func goNextLoss(ref C.quorlock_client, timeoutMS C.int64_t, result *C.quorlock_hold) C.int {
	c, handleErr := connections.get(handle(ref.id))
	timeout, timeoutErr := timeLimit(timeoutMS)
	if err := cmp.Or(handleErr, timeoutErr, checkResult(result)); err != nil {
		return report(err)
	}
	lost, err := c.losses.next(timeout)
	if err == nil {
		result.id = C.uint64_t(lost)
	}
	return report(err)
}

//export goLossFD
func goLossFD(ref C.quorlock_client, result *C.int) C.int {
	c, err := connections.get(handle(ref.id))
	if err := cmp.Or(err, checkResult(result)); err != nil {
		return report(err)
	}
	fd, err := c.losses.descriptor()
	if err == nil {
		*result = C.int(fd)
	}
	return report(err)
}
