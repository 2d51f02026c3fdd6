package server

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

type ticket [control.TicketSize]byte

// tickets admits a queue pair only for an attachment that the control channel
// has made, and only one.
type tickets struct {
	mu     sync.Mutex
	unused map[ticket]*admission
}

type admission struct {
	attachment        *cluster.Attachment
	tcp, ring, answer ticket
}

func (t *tickets) issue(a *cluster.Attachment, socket string) ([]byte, *control.RingOffer) {
	ad := &admission{attachment: a}
	for _, secret := range []*ticket{&ad.tcp, &ad.ring, &ad.answer} {
		_, _ = rand.Read(secret[:]) // never fails
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.unused == nil {
		t.unused = make(map[ticket]*admission)
	}
	t.unused[ad.tcp], t.unused[ad.ring] = ad, ad
	context.AfterFunc(a.Context(), func() { t.take(ad.tcp) })
	if socket == "" {
		return ad.tcp[:], nil
	}
	return ad.tcp[:], &control.RingOffer{Socket: socket, Ticket: ad.ring[:], Proof: ad.answer[:]}
}

func (t *tickets) take(shown ticket) *admission {
	t.mu.Lock()
	defer t.mu.Unlock()
	ad := t.unused[shown]
	if ad != nil {
		delete(t.unused, ad.tcp)
		delete(t.unused, ad.ring)
	}
	return ad
}

// admit reads a ticket and returns what it is good for.
func (t *tickets) admit(conn net.Conn, overRing bool) (*admission, error) {
	var shown ticket
	if _, err := io.ReadFull(conn, shown[:]); err != nil {
		return nil, err
	}
	ad := t.take(shown)
	if ad == nil || (shown == ad.ring) != overRing {
		return nil, errors.New("unknown ticket")
	}
	return ad, conn.SetDeadline(time.Time{})
}

func (s *Server) serveVerbs(conn net.Conn, leaveLobby func()) error {
	ad, err := s.tickets.admit(conn, false)
	leaveLobby()
	if err != nil {
		return err
	}
	return ad.attachment.Serve(conn)
}

// serveSpare is serveVerbs for a client that keeps a queue pair ready in case this node is elected.
func (s *Server) serveSpare(conn net.Conn, leaveLobby func()) error {
	if !s.standbys.enter(2 * s.maxConnections) {
		return errors.New("too many standby connections")
	}
	leaveLobby()
	_ = conn.SetDeadline(time.Time{})
	ad, err := s.tickets.admit(conn, false)
	s.standbys.leave()
	if err != nil {
		return err
	}
	return ad.attachment.Serve(conn)
}

// offerRings listens on an abstract Unix socket, which leaves no file behind
// and can be reached from this host's network namespace only.
func (s *Server) offerRings() {
	if !fastpath.RingSupported {
		return
	}
	name := "@quorlock-" + rand.Text()
	l, err := s.listen("unix", name)
	if err != nil {
		s.log.Warn("clients on this host will use TCP", "error", err)
		return
	}
	s.ring = name
	s.accept(l, s.serveRing)
}

func (s *Server) serveRing(conn net.Conn, leaveLobby func()) error {
	ad, err := s.tickets.admit(conn, true)
	leaveLobby()
	if err != nil {
		return err
	}
	defer ad.attachment.Close()
	if _, err := conn.Write(ad.answer[:]); err != nil {
		return err
	}
	ring, err := fastpath.OfferRing(conn.(*net.UnixConn))
	if err != nil {
		return err
	}
	return ad.attachment.Serve(ring)
}
