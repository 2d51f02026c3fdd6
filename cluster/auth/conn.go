package auth

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
)

// ErrPlainText means that the caller did not begin a TLS handshake.
var ErrPlainText error = refusal("plain text was sent to a port that speaks TLS")

// guarded is a connection that its Guard closes when the credential behind it is
// no longer good.
type guarded struct {
	net.Conn        // TLS over raw, or raw itself
	raw             net.Conn
	records         records // what TLS reads and writes
	guard           *Guard
	closed          bool // guarded by guard.mu
	sendCloseNotify bool // the peer's library may take a bare close for an attack
}

// records is the connection beneath TLS. Its reads and writes can be redirected.
type records struct {
	net.Conn
	through io.ReadWriter
}

func (r *records) Read(p []byte) (int, error)  { return r.through.Read(p) }
func (r *records) Write(p []byte) (int, error) { return r.through.Write(p) }

// NetConn returns the connection beneath TLS. It and RedirectRecords are for fastpath.Stream.
func (c *guarded) NetConn() net.Conn { return c.raw }

// RedirectRecords makes TLS do its I/O through rw. No read or write may be in progress.
func (c *guarded) RedirectRecords(rw io.ReadWriter) { c.records.through = rw }

// Close never waits for the peer on Quorlock's own ports, as that of a TLS
// connection would: their protocols notice a message that is cut short.
func (c *guarded) Close() error {
	if c.sendCloseNotify && c.forget() {
		return c.Conn.Close()
	}
	return c.cut()
}

func (c *guarded) cut() error {
	c.forget()
	return c.raw.Close()
}

// forget takes the connection out of the watch, and reports whether it was open.
func (c *guarded) forget() (open bool) {
	c.guard.mu.Lock()
	defer c.guard.mu.Unlock()
	delete(c.guard.conns, c)
	open, c.closed = !c.closed, true
	return open
}

// CloseWrite ends the sending half.
func (c *guarded) CloseWrite() error { return closeWrite(c.Conn) }

func closeWrite(conn net.Conn) error {
	if half, ok := conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}

// chain returns the certificates that a caller showed.
func (c *guarded) chain() []*x509.Certificate {
	if secure, ok := c.Conn.(*tls.Conn); ok {
		if chain := secure.ConnectionState().PeerCertificates; len(chain) > 0 {
			return chain
		}
	}
	return nil
}

// peeked is a connection whose first byte has been looked at.
type peeked struct {
	net.Conn
	first []byte
	slot  *slot // if a handshake reads it
}

func (p *peeked) Read(b []byte) (int, error) {
	switch {
	case len(p.first) > 0:
		n := copy(b, p.first)
		p.first = p.first[n:]
		return n, nil
	case p.slot != nil:
		return p.slot.read(p.Conn, b)
	default:
		return p.Conn.Read(b)
	}
}

func (p *peeked) CloseWrite() error { return closeWrite(p.Conn) }

// startTLS makes the server's half of a handshake, if the caller has begun one.
func (c *guarded) startTLS(config *tls.Config, queue *handshakeQueue) error {
	const handshakeRecord = 22
	p := &peeked{Conn: c.raw, first: make([]byte, 1)}
	if _, err := io.ReadFull(c.raw, p.first); err != nil {
		return err
	}
	c.Conn = p
	if p.first[0] != handshakeRecord {
		return ErrPlainText
	}
	slot, err := queue.enter(c.raw)
	if err != nil {
		return err
	}
	defer slot.release()
	p.slot, c.records = slot, records{c.raw, p}
	secure := tls.Server(&c.records, config)
	c.Conn = secure
	err = secure.Handshake()
	c.records.through = c.raw
	return err
}

// serverConfig has no resumption, so that every connection shows its certificate.
func (k *keyring) serverConfig() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{*k.pair}, SessionTicketsDisabled: true,
	}
}

// Farewell sends a last message to a caller that is refused, and waits for it to
// hang up, within conn's deadline. Closing on unread input would reset the
// connection, which can overtake that message.
func Farewell(conn net.Conn, message []byte) {
	if _, err := conn.Write(message); err == nil && closeWrite(conn) == nil {
		_, _ = io.CopyN(io.Discard, conn, 64<<10)
	}
}
