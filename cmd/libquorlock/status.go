//go:build linux && cgo

package main

// #include "private.h"
import "C"

import (
	"context"
	"errors"
	"fmt"
	"unsafe"

	"github.com/quorlock/quorlock/rpc/client"
)

var (
	errBadHandle     = errors.New("bad handle: it has been freed, or never was one of this kind")
	errUnsupported   = errors.New("not supported by this version of the library")
	errValueMismatch = errors.New("object has another value")
	errNoLoss        = errors.New("timed out: no hold has been lost")
	errNullResult    = invalid("the pointer for the result is NULL")
)

// statuses is in order of precedence, because one error can match several.
var statuses = []struct {
	err    error
	status C.int
}{
	{client.ErrLost, C.QUORLOCK_LOST},
	{client.ErrBusy, C.QUORLOCK_BUSY},
	{client.ErrDenied, C.QUORLOCK_DENIED},
	{client.ErrClosed, C.QUORLOCK_CLOSED},
	{client.ErrProtocolVersion, C.QUORLOCK_UNSUPPORTED},
	{client.ErrUnavailable, C.QUORLOCK_UNAVAILABLE},
	{client.ErrSessionExpired, C.QUORLOCK_SESSION_EXPIRED},
	{client.ErrNotHeld, C.QUORLOCK_NOT_HELD},
	{client.ErrInvalid, C.QUORLOCK_INVALID},
	{client.ErrFull, C.QUORLOCK_FULL},
	{client.ErrLimitMismatch, C.QUORLOCK_LIMIT_MISMATCH},
	{client.ErrExists, C.QUORLOCK_EXISTS},
	{client.ErrNotFound, C.QUORLOCK_NOT_FOUND},
	{client.ErrNotOwner, C.QUORLOCK_NOT_OWNER},
	{context.DeadlineExceeded, C.QUORLOCK_TIMED_OUT},
	{errNoLoss, C.QUORLOCK_TIMED_OUT},
	{errBadHandle, C.QUORLOCK_BAD_HANDLE},
	{errUnsupported, C.QUORLOCK_UNSUPPORTED},
	{errValueMismatch, C.QUORLOCK_VALUE_MISMATCH},
}

func statusOf(err error) C.int {
	if err == nil {
		return C.QUORLOCK_OK
	}
	for _, s := range statuses {
		if errors.Is(err, s.err) {
			return s.status
		}
	}
	return C.QUORLOCK_FAILED
}

// report returns a call's status, and keeps an error's text for the calling thread.
func report(err error) C.int {
	if err != nil {
		text := err.Error()
		C.set_last_error((*C.char)(unsafe.Pointer(unsafe.StringData(text))), C.size_t(len(text)))
	}
	return statusOf(err)
}

func invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %s", client.ErrInvalid, fmt.Sprintf(format, args...))
}
