package exit

import (
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

func TestErrorsHaveTheirStatuses(t *testing.T) {
	for err, want := range map[error]int{
		client.ErrBusy: 1, client.ErrNotHeld: 1, client.ErrNotFound: 1,
		client.ErrExists: 1, client.ErrVersionMismatch: 1,
		client.ErrUnavailable: 69, client.ErrSessionExpired: 69, client.ErrLost: 75, client.ErrDenied: 77,

		errors.Join(client.ErrSessionExpired, client.ErrLost): 75,

		errors.New("lock is busy"): 2,
		With(9, client.ErrBusy):    9,
	} {
		wrapped := fmt.Errorf("context: %w", err)
		require.Equal(t, Error{want, wrapped}, For(wrapped))
	}
}

func TestSomeStatusesHaveNoMessage(t *testing.T) {
	require.Equal(t, Error{Status: 0}, For(nil))
	require.Equal(t, Error{Status: 1}, For(ErrNo))
	require.Equal(t, Error{Status: 143}, For(fmt.Errorf("context: %w", BySignal(syscall.SIGTERM))))
}

func TestAStatusKeepsItsCause(t *testing.T) {
	require.ErrorIs(t, With(9, client.ErrBusy), client.ErrBusy)
}
