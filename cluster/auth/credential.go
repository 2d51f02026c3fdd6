package auth

import (
	"crypto/x509"
	"fmt"
	"slices"
	"time"
)

// credential is what the other end of a connection has proved that it holds.
type credential struct {
	chain   []*x509.Certificate // nil if it showed none, or there is no CA to ask
	purpose purpose
	token   *digest
}

// authState is a credential and the identity that a keyring found for it.
type authState struct {
	credential
	Identity
	keys  *keyring
	until time.Time // zero if it does not expire
}

// judge requires all that was shown to be good. A token, which the caller
// chose to show, then counts before a certificate.
func (k *keyring) judge(c credential) (s authState, err error) {
	s = authState{credential: c, keys: k}
	if c.chain != nil {
		if s.Identity, s.until, err = k.check(c.chain, c.purpose); err != nil {
			return s, err
		}
	}
	switch {
	case c.token != nil:
		t := findToken(k.tokens, c.token.equal)
		if t == nil {
			return s, k.unknownToken()
		}
		s.Identity = t.Identity
		if s.Role == Node && k.roots != nil {
			s.Role = Admin // where there is a CA, only it says who is a node
		}
	case c.chain != nil:
	case k.roots == nil:
		return s, refusal("this node needs a token")
	case k.tokens == nil:
		return s, refusal("this node needs a client certificate")
	default:
		return s, refusal("this node needs a client certificate or a token")
	}
	if c.purpose.node && s.Role != Node {
		return s, refuse("the credential is not a node's: its role is %s", s.Role)
	}
	return s, nil
}

func (k *keyring) unknownToken() error {
	if k.tokens == nil {
		return refusal("this node takes certificates, not tokens")
	}
	return refusal("wrong token")
}

// admit judges a connection's credential, and keeps it under watch.
func (g *Guard) admit(conn *guarded, keys *keyring, c credential) (Identity, error) {
	s, err := keys.judge(c)
	if err != nil {
		return Identity{}, err
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if !conn.closed {
		g.conns[conn] = s
	}
	return s.Identity, nil
}

// sweep closes the connections that would now be refused or be given other
// rights, and counts them by cause.
func (g *Guard) sweep(keys *keyring) map[string]int {
	now, due := time.Now(), make(map[*guarded]authState)
	g.mu.Lock()
	for conn, s := range g.conns {
		if s.keys != keys || (!s.until.IsZero() && now.After(s.until)) {
			due[conn] = s
		}
	}
	g.mu.Unlock()
	closed := make(map[string]int)
	for conn, was := range due {
		is, err := keys.judge(was.credential)
		if err == nil && (is.Role != was.Role || !slices.Equal(is.Prefixes, was.Prefixes)) {
			err = refusal("its rights have changed")
		}
		if err != nil {
			closed[fmt.Sprintf("%s: %v", was.Name, err)]++
			conn.forget()
			go func() { _ = conn.raw.Close() }() // which waits for a queue pair's turn to end
			continue
		}
		g.mu.Lock()
		if s, open := g.conns[conn]; open && s.token == was.token {
			g.conns[conn] = is
		}
		g.mu.Unlock()
	}
	return closed
}
