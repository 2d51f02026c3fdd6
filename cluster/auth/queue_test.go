package auth

import (
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func fullQueue(t *testing.T) (q *handshakeQueue, slots []*slot) {
	q = new(handshakeQueue)
	for range handshakeSlots() {
		s, err := q.enter(new(mockConn))
		require.NoError(t, err)
		slots = append(slots, s)
	}
	return q, slots
}

func TestTheNewestHandshakeGoesNextAndTheOldestIsTurnedAway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, slots := fullQueue(t)
		var conns [2]mockConn
		var errs [2]error
		for i := range conns {
			go func() { _, errs[i] = q.enter(&conns[i]) }()
			synctest.Wait()
		}
		slots[0].release()
		slots[0].release()
		synctest.Wait()
		require.Equal(t, time.Now().Add(afterQueue), conns[1].deadline)
		require.Zero(t, conns[0].deadline, "one slot let two in")

		time.Sleep(maxQueueWait)
		synctest.Wait()
		require.Equal(t, [2]error{errOverloaded, nil}, errs)
	})
}

func TestASilentCallerGivesUpItsSlot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, slots := fullQueue(t)
		near, far := net.Pipe()
		defer func() { _ = far.Close() }()
		go func() { _, _ = slots[0].read(near, make([]byte, 1)) }()
		began := time.Now()
		_, err := q.enter(new(mockConn))
		require.NoError(t, err)
		require.Equal(t, maxPeerWait, time.Since(began))
	})
}
