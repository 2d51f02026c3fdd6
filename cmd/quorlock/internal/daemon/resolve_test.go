package daemon

import (
	"fmt"
	"net"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/quorlock/quorlock/rpc/server"
)

func TestOnlyANameIsWaitedFor(t *testing.T) {
	t.Parallel()
	bind := func(cause error) error {
		at := &net.TCPAddr{IP: net.IPv4(10, 0, 0, 1), Port: 21616}
		return fmt.Errorf("client address: %w", &net.OpError{Op: "listen", Addr: at, Err: cause})
	}
	named, numbered := server.Config{Listen: "n1.test"}, server.Config{Listen: "10.0.0.1:21616"}
	assert.True(t, failedOnDNS(bind(&net.DNSError{Name: "n1.test", IsNotFound: true}), named))
	assert.True(t, failedOnDNS(bind(syscall.EADDRNOTAVAIL), named), "it still has the last run's address")
	assert.False(t, failedOnDNS(bind(syscall.EADDRNOTAVAIL), numbered))
	assert.False(t, failedOnDNS(bind(syscall.EADDRINUSE), named))
	assert.False(t, failedOnDNS(nil, named))
}
