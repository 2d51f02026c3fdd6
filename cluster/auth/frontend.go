package auth

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
)

var callerPurpose = purpose{usage: x509.ExtKeyUsageClientAuth}

// Open prepares a connection to a front end, whose callers know only standard
// TLS, within raw's deadline. It speaks TLS if the node has a certificate, and
// refuses a caller's certificate that is no good. With [ErrPlainText] the
// connection is usable, but [Guard.Authenticate] will admit nobody on it. With
// any other error it can only be closed.
func (g *Guard) Open(raw net.Conn) (net.Conn, error) {
	conn := &guarded{Conn: raw, raw: raw, guard: g, sendCloseNotify: true}
	if g.cfg.CertFile == "" {
		return conn, nil
	}
	keys := g.keys.Load()
	config := keys.serverConfig()
	if keys.roots != nil {
		config.ClientAuth, config.ClientCAs = tls.RequestClientCert, keys.roots
		config.VerifyConnection = func(state tls.ConnectionState) (err error) {
			if len(state.PeerCertificates) > 0 {
				_, _, err = keys.check(state.PeerCertificates, callerPurpose)
			}
			return err
		}
	}
	return conn, conn.startTLS(config, &g.callers)
}

// Cleartext reports whether [Guard.Open] found plain text on a port that speaks TLS.
func Cleartext(opened net.Conn) (plain bool) {
	if conn, ok := opened.(*guarded); ok {
		_, plain = conn.Conn.(*peeked)
	}
	return plain
}

// Authenticate returns who is calling on a connection from [Guard.Open], given
// the token that the front end's protocol carried, which may be "". An
// unsecured guard takes everyone for an administrator.
func (g *Guard) Authenticate(opened net.Conn, token string) (Identity, error) {
	conn, ok := opened.(*guarded)
	switch {
	case !ok:
		return Identity{}, fmt.Errorf("a %T is not a connection from Open", opened)
	case !g.Secured():
		return Identity{Role: Admin}, nil
	case Cleartext(conn):
		return Identity{}, ErrPlainText
	}
	keys, shown := g.keys.Load(), credential{chain: conn.chain(), purpose: callerPurpose}
	if token != "" {
		shown.token = new(keyOf(token))
	}
	// HTTP asks on every request, and a chain is slow to check.
	g.mu.Lock()
	last, known := g.conns[conn]
	g.mu.Unlock()
	if known && last.keys == keys && (last.token == nil) == (token == "") &&
		(token == "" || last.token.equal(*shown.token)) {
		return last.Identity, nil
	}
	return g.admit(conn, keys, shown)
}
