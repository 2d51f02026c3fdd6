//go:build linux && cgo

package main

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestADeadlineEndsOnTimeWhetherOrNotAnyoneWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		awaited, polled := withTimeout(time.Second), withTimeout(time.Second)
		require.NoError(t, polled.Err())
		require.Nil(t, polled.(*deadline).timed, "a call that does not sleep needs no timer")

		<-awaited.Done()
		require.Equal(t, time.Second, time.Since(began))
		require.ErrorIs(t, awaited.Err(), context.DeadlineExceeded)
		require.ErrorIs(t, context.Cause(polled), context.DeadlineExceeded)
		<-polled.Done()
	})
}
