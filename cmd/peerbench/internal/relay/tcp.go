package relay

import (
	"bytes"
	"errors"
	"io"
	"net"
	"sync"
)

const (
	// A direction has at most window reads of readSize under way, as TCP's window bounds a real one.
	// At 35 ms that is over 100,000 messages, or 7 GB, a second.
	window   = 4096
	readSize = 64 << 10
)

// ServeTCP forwards the listener's connections to target, until it is closed.
func (l *Link) ServeTCP(listener *net.TCPListener, target *net.TCPAddr) error {
	for {
		caller, err := listener.AcceptTCP()
		if err != nil {
			return err
		}
		go l.connect(caller, target)
	}
}

// connect charges for TCP's handshake. The kernel has already told the caller that it is
// connected, so the cost falls on its first bytes, and a refusal reaches it as a reset.
func (l *Link) connect(caller *net.TCPConn, target *net.TCPAddr) {
	l.cross() // SYN
	callee, err := net.DialTCP("tcp", nil, target)
	l.cross() // SYN-ACK, or RST
	if err != nil {
		reset(caller)
		return
	}
	var directions sync.WaitGroup
	directions.Go(func() { l.forward(caller, callee) })
	l.cross() // ACK
	directions.Go(func() { l.forward(callee, caller) })
	directions.Wait()
	_ = caller.Close()
	_ = callee.Close()
}

// segment is what one read returned: data, or the end of the stream.
type segment struct {
	data []byte
	end  error
}

// forward returns once the end of from's stream has arrived at to.
func (l *Link) forward(from, to *net.TCPConn) {
	// A segment keeps its place in the window until it is written, so arrived is never full.
	places, arrived := make(chan struct{}, window), make(chan segment, window)
	go func() {
		buf := make([]byte, readSize)
		for {
			places <- struct{}{}
			n, err := from.Read(buf)
			s := segment{bytes.Clone(buf[:n]), err}
			l.send(func() { arrived <- s })
			if err != nil {
				return
			}
		}
	}()
	for s := range arrived {
		switch {
		case errors.Is(s.end, io.EOF):
			_ = to.CloseWrite()
			return
		case s.end != nil:
			reset(to)
			return
		}
		if _, err := to.Write(s.data); err != nil {
			l.send(func() { reset(from) })
		}
		<-places
	}
}

func reset(conn *net.TCPConn) {
	_ = conn.SetLinger(0)
	_ = conn.Close()
}
