package nodes

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

var (
	errNoRing = fmt.Errorf("%w: no shared memory with the leader, which must be on this host and both on Linux",
		errs.ErrUnavailable)
	errNoGreeting   = errors.New("connected, but no greeting came: the node is stalled, or this is not its client port")
	errOtherCluster = errors.New("it belongs to cluster")
)

var codeErrors = map[control.Code]error{
	control.CodeInvalid: errs.ErrInvalid, control.CodeSessionExpired: errs.ErrSessionExpired,
	control.CodeFull: errs.ErrFull, control.CodeDenied: errs.ErrDenied,
}

// finalError returns the caller's form of a refusal that another node would
// repeat, or nil for an error that is worth a retry.
func finalError(err error) error {
	var e *control.Error
	switch {
	case errors.As(err, &e) && e.Code == control.CodeSessionExpired:
		return errs.ErrSessionExpired
	case e != nil && codeErrors[e.Code] != nil:
		return errs.Detailed(codeErrors[e.Code], e.Message)
	case errors.Is(err, control.ErrVersion), errors.Is(err, errNoRing), errors.Is(err, errs.ErrDenied):
		return err
	}
	return nil
}

// isAuthError reports whether either side of a handshake refused the other's.
func isAuthError(err error) bool {
	return errors.Is(err, auth.ErrRefused) || errors.Is(err, control.ErrSecured)
}

func denied(addr string, err error) error {
	if errors.Is(err, errs.ErrDenied) {
		return err
	}
	return fmt.Errorf("%w: %s: %w", errs.ErrDenied, addr, err)
}

// isRefusal reports whether a node has said no, as opposed to nothing.
func isRefusal(err error) bool {
	return isAuthError(err) || finalError(err) != nil || errors.Is(err, errOtherCluster)
}

// brief leaves out what the net package repeats of the address.
func brief(err error) string {
	var call *os.SyscallError
	var op *net.OpError
	switch {
	case errors.As(err, new(*routeError)):
		return err.Error()
	case err == nil, errors.Is(err, context.DeadlineExceeded):
		return "no answer"
	case errors.As(err, &call):
		return call.Err.Error()
	case errors.As(err, &op):
		return op.Err.Error()
	default:
		return err.Error()
	}
}
