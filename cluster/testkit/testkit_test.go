package testkit

import (
	"errors"
	"fmt"
	"net"
	"runtime"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
)

// fatalRecorder keeps the message of a failure, in place of failing the test.
type fatalRecorder struct {
	testing.TB
	message chan string
}

func (r fatalRecorder) Fatalf(format string, args ...any) {
	r.message <- fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func TestEventuallyNamesWhatNeverHappened(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := fatalRecorder{t, make(chan string)}
		wait := Eventually // vet would not know that r is no real test
		go wait(r, "a leader is elected", func() bool { return false })
		require.Equal(t, "gave up after 1m0s of waiting until a leader is elected", <-r.message)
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
