package testkit

import (
	"errors"
	"fmt"
	"net"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
)

// panicOnFatal panics with the message of a failure, in place of failing the test.
type panicOnFatal struct{ testing.TB }

func (panicOnFatal) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }

func TestEventuallyNamesWhatNeverHappened(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		require.PanicsWithValue(t, "gave up after 1m0s of waiting until a leader is elected", func() {
			Eventually(panicOnFatal{t}, "a leader is elected", func() bool { return false })
		})
	})
}

func TestAPortInUseIsNotFree(t *testing.T) {
	host, first := FreePorts(t, 3)
	udp, err := net.ListenPacket("udp", fmt.Sprintf("%s:%d", host, first+2))
	require.NoError(t, err)
	defer func() { _ = udp.Close() }()
	require.NoError(t, checkFree(host, first, 2))
	require.ErrorIs(t, checkFree(host, first, 3), syscall.EADDRINUSE)
}

func TestAWriteWaitsForTheLastStallToEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var d Disk
		first, second := d.Stall(t), d.Stall(t)
		written := make(chan error, 1)
		go func() { written <- d.BeforeWrite() }()
		first()
		first()
		synctest.Wait()
		require.Equal(t, 1, d.Waiting())
		d.Fail(syscall.ENOSPC)
		second()
		require.ErrorIs(t, <-written, syscall.ENOSPC)
		require.Zero(t, d.Waiting())
		d.Fail(nil)
		require.NoError(t, d.BeforeWrite())
	})
}

func TestFailAtFailsOneWrite(t *testing.T) {
	var d Disk
	crash := errors.New("crash")
	d.FailAt(2, crash)
	require.Equal(t, []error{nil, crash, nil}, []error{d.BeforeWrite(), d.BeforeWrite(), d.BeforeWrite()})
}
