//go:build linux && cgo

package main

// #include "quorlock.h"
import "C"

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"

	"github.com/quorlock/quorlock/rpc/client"
)

// connection is what a quorlock_client stands for.
type connection struct {
	*client.Client
	closed  atomic.Bool // set before its other handles are freed
	losses  lossQueue
	batches sync.Pool // of *batch
}

var connections table[*connection]

//export goConnect
func goConnect(servers *C.char, config *C.quorlock_config, result *C.quorlock_client) C.int {
	cfg, err := readConfig(servers, config)
	if err := cmp.Or(err, checkResult(result)); err != nil {
		return report(err)
	}
	c, err := client.Dial(context.Background(), cfg)
	if err != nil {
		return report(err)
	}
	result.id = C.uint64_t(connections.add(&connection{Client: c}))
	return C.QUORLOCK_OK
}

//export goClose
func goClose(ref C.quorlock_client) C.int {
	c, err := connections.take(handle(ref.id))
	if err != nil {
		return report(err)
	}
	c.closed.Store(true)
	c.losses.close()
	err = c.Close()
	holds.deleteFunc(func(h hold) bool { return h.connection == c })
	objects.deleteFunc(func(o object) bool { return o.connection == c })
	return report(err)
}

// addHandle makes a handle that goes with its connection, even if that is closing now.
func addHandle[T any](c *connection, t *table[T], value T) (handle, error) {
	h := t.add(value)
	if c.closed.Load() {
		_, _ = t.take(h) // unless goClose has
		return 0, client.ErrClosed
	}
	return h, nil
}

func checkResult[T any](result *T) error {
	if result == nil {
		return errNullResult
	}
	return nil
}
