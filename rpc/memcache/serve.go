// Package memcache is a front end.
package memcache

import (
	"context"
	"errors"
	"net"

	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// Config describes the front end.
type Config struct {
	// Listen is its address. It is off if that is empty.
	Listen string
}

// Serve answers on l until ctx ends. Package server calls it.
func Serve(context.Context, net.Listener, gateway.Env, Config) error {
	return errors.ErrUnsupported
}
