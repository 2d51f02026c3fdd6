//go:build linux && cgo

package main

import (
	"context"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

// The library itself is built without the race detector, so its own shared state meets it here.
func TestEachLossGoesToOneReaderUntilTheQueueCloses(t *testing.T) {
	const losses = 500
	var (
		queue   lossQueue
		watches table[*lossWatch]
		readers sync.WaitGroup
		taken   = make(chan struct{}, losses)
	)
	_, err := queue.descriptor()
	require.NoError(t, err)
	for range 4 {
		readers.Go(func() {
			for {
				h, err := queue.next(forever)
				if err != nil {
					assert.ErrorIs(t, err, client.ErrClosed)
					return
				}
				w, err := watches.take(h)
				if assert.NoError(t, err, "a loss was given twice, or after its unlock") {
					queue.forget(w)
					taken <- struct{}{}
				}
			}
		})
	}
	for i := range 2 * losses {
		w := new(lossWatch)
		h := watches.add(w)
		life, end := context.WithCancel(t.Context())
		queue.watch(life, w, h)
		if i%2 == 0 { // an unlock, which ends the context too
			_, err := watches.take(h)
			require.NoError(t, err)
			queue.forget(w)
		}
		end()
	}
	for range losses {
		<-taken
	}
	queue.close()
	readers.Wait()
}
