package auth

import (
	"crypto/tls"
	"crypto/x509"
	"net"
)

var callerPurpose = purpose{usage: x509.ExtKeyUsageClientAuth}

// Open prepares a connection to a front end, whose callers know only standard
// TLS, within raw's deadline. It speaks TLS if the node has a certificate, and
// refuses a caller's certificate that is no good. With [ErrPlainText] the
// connection is usable, but [Guard.Authenticate] will admit nobody on it. With
// any other error it can only be closed.
func (g *Guard) Open(raw net.Conn) (*Conn, error) {
	conn := &Conn{Conn: raw, raw: raw, guard: g, polite: true}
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
	return conn, conn.startTLS(config)
}

// Authenticate returns who is calling on a connection from [Guard.Open], given
// the token that the front end's protocol carried, which may be "". An
// unsecured guard takes everyone for an administrator.
func (g *Guard) Authenticate(conn *Conn, token string) (Identity, error) {
	switch {
	case !g.Secured():
		return Identity{Role: Admin}, nil
	case conn.Cleartext():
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
	if known && last.keys == keys && (last.token == nil) == (token == "") && (token == "" || last.token.equal(*shown.token)) {
		return last.Identity, nil
	}
	return g.admit(conn, keys, shown)
}
