// Package freeport picks loopback addresses that a test can stop and start a
// server on.
package freeport

import (
	"fmt"
	"math/rand/v2"
	"net"
	"runtime"
)

// Addr returns an address that is free for TCP and UDP.
//
// Its port is below the ephemeral range, so no outgoing connection takes it
// while the server is down. On Linux its host is random as well, so tests that
// run at the same time do not meet.
func Addr() (addr string, err error) {
	for range 100 {
		host := "127.0.0.1"
		if runtime.GOOS == "linux" {
			host = fmt.Sprintf("127.%d.%d.%d", 1+rand.N(250), rand.N(250), 1+rand.N(250))
		}
		addr = fmt.Sprintf("%s:%d", host, 10000+rand.N(10000))
		if err = try(addr); err == nil {
			break
		}
	}
	return addr, err
}

func try(addr string) error {
	tcp, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	defer func() { _ = tcp.Close() }()
	udp, err := net.ListenPacket("udp", addr)
	if err != nil {
		return err
	}
	return udp.Close()
}
