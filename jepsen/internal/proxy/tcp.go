package proxy

import (
	"context"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"
)

const (
	maxQueuedChunks = 256
	// resetAfter is how long a stream that has lost a reply goes on taking requests.
	resetAfter = 30 * time.Millisecond
)

// Identify names the process that dialled a proxy.
type Identify func(from, proxy netip.AddrPort) (name string, err error)

type stream struct {
	dialler, acceptor string
	ctx               context.Context
	end               context.CancelFunc
}

// ServeTCP passes l's connections on to the named process at target.
func (n *Network) ServeTCP(l net.Listener, name, target string, identify Identify) {
	context.AfterFunc(n.ctx, func() { _ = l.Close() })
	n.tasks.Go(func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			n.tasks.Go(func() { n.relay(conn, name, target, identify) })
		}
	})
}

func (n *Network) relay(near net.Conn, name, target string, identify Identify) {
	s := &stream{acceptor: name}
	s.ctx, s.end = context.WithCancel(n.ctx)
	defer s.end()
	context.AfterFunc(s.ctx, func() { _ = near.Close() })
	var err error
	s.dialler, err = identify(endpoint(near.RemoteAddr()), endpoint(near.LocalAddr()))
	if err != nil {
		return
	}
	defer n.track(s)()
	// Across a cut, not even a refusal gets back.
	if !n.await(s.ctx, s.dialler, name) {
		return
	}
	far, err := new(net.Dialer).DialContext(s.ctx, "tcp", target)
	if err != nil {
		n.await(s.ctx, name, s.dialler)
		return
	}
	context.AfterFunc(s.ctx, func() { _ = far.Close() })
	var directions sync.WaitGroup
	directions.Go(func() { n.carry(s, near, far, false) })
	n.carry(s, far, near, true)
	directions.Wait()
}

func endpoint(addr net.Addr) netip.AddrPort {
	at := addr.(*net.TCPAddr).AddrPort()
	return netip.AddrPortFrom(at.Addr().Unmap(), at.Port())
}

func (n *Network) track(s *stream) (forget func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.streams[s] = struct{}{}
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.streams, s)
	}
}

// await waits until a direction is not cut, and reports false if ctx ends first.
func (n *Network) await(ctx context.Context, from, to string) bool {
	for ctx.Err() == nil {
		cut, lifted := n.find(from, to, Cut)
		if cut == nil {
			return true
		}
		select {
		case <-lifted:
		case <-ctx.Done():
		}
	}
	return false
}

func (n *Network) delay(from, to string) (total time.Duration) {
	if r, _ := n.find(from, to, Delay); r != nil {
		total += r.Delay/2 + rand.N(r.Delay/2+1)
	}
	if r, _ := n.find(from, to, Distance); r != nil {
		total += r.Delay
	}
	return total
}

// transmit waits for as long as a narrow link needs for so many bytes, after those that came first.
func (n *Network) transmit(from, to string, size int) {
	r, _ := n.find(from, to, Narrow)
	if r == nil {
		return
	}
	link := direction{from, to}
	n.mu.Lock()
	wait := max(time.Until(n.busy[link]), 0) + time.Duration(size)*time.Second/time.Duration(r.Rate)
	n.busy[link] = time.Now().Add(wait)
	n.mu.Unlock()
	time.Sleep(wait)
}

type chunk struct {
	data []byte
	due  time.Time
}

// carry runs one direction of a stream, and ends the stream when that ends.
func (n *Network) carry(s *stream, source io.Reader, sink io.Writer, replies bool) {
	defer s.end()
	from, to := s.dialler, s.acceptor
	if replies {
		from, to = to, from
	}
	// Reading runs ahead, so that delays overlap instead of adding up.
	chunks := make(chan chunk, maxQueuedChunks)
	n.tasks.Go(func() {
		defer close(chunks)
		for buf := make([]byte, 16<<10); ; {
			size, err := source.Read(buf)
			if size > 0 {
				select {
				case chunks <- chunk{slices.Clone(buf[:size]), time.Now().Add(n.delay(from, to))}:
				case <-s.ctx.Done():
				}
			}
			if err != nil {
				return
			}
		}
	})
	for c := range chunks {
		time.Sleep(time.Until(c.due))
		n.transmit(from, to, len(c.data))
		if !n.await(s.ctx, from, to) {
			return
		}
		if replies {
			if drop, _ := n.find(from, to, DropReplies); drop != nil {
				time.Sleep(resetAfter)
				return
			}
		}
		if _, err := sink.Write(c.data); err != nil {
			return
		}
	}
	n.await(s.ctx, from, to) // news of the close has to cross as well
}
