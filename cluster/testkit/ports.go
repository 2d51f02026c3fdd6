package testkit

import (
	"fmt"
	"math/rand/v2"
	"net"
	"runtime"
	"testing"
)

// FreeAddr returns one address from [FindPorts], as HOST:PORT.
func FreeAddr(t testing.TB) string {
	t.Helper()
	host, port := FreePorts(t, 1)
	return fmt.Sprintf("%s:%d", host, port)
}

// FreePorts is [FindPorts], except that it fails the test if there are none.
func FreePorts(t testing.TB, n int) (host string, first int) {
	t.Helper()
	host, first, err := FindPorts(n)
	if err != nil {
		t.Fatal(err)
	}
	return host, first
}

// FindPorts returns a loopback host, and the first of n ports in a row that are
// free on it for TCP and UDP.
//
// The ports are below the ephemeral range, so no outgoing connection takes one
// while its server is down. On Linux the host is random as well, so tests that
// run at the same time do not collide.
func FindPorts(n int) (host string, first int, err error) {
	for range 100 {
		host, first = randomHost(), 10000+rand.N(10000)
		// Probe at another host if possible. A process that is being forked keeps a copy of the
		// probe's socket for a moment, and the caller would find the address in use.
		if err = checkFree(randomHost(), first, n); err == nil {
			return host, first, nil
		}
	}
	return "", 0, fmt.Errorf("no free loopback port: %w", err)
}

func randomHost() string {
	if runtime.GOOS != "linux" {
		return "127.0.0.1"
	}
	return fmt.Sprintf("127.%d.%d.%d", 1+rand.N(250), rand.N(250), 1+rand.N(250))
}

func checkFree(host string, first, n int) error {
	for port := first; port < first+n; port++ {
		addr := fmt.Sprintf("%s:%d", host, port)
		tcp, err := net.Listen("tcp", addr)
		if err != nil {
			return err
		}
		_ = tcp.Close()
		udp, err := net.ListenPacket("udp", addr)
		if err != nil {
			return err
		}
		_ = udp.Close()
	}
	return nil
}
