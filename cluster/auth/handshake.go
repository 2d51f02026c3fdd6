package auth

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"unicode"
)

// On a secured node, the client and cluster ports begin with TLS 1.3 and one
// exchange inside it:
//
//	caller: a count, and a proof for each token that it shows
//	node:   0, and its own proof of the token that it knew, if any was shown;
//	        or a length from 1 to 255, and why it refuses
//
// A proof is an HMAC of the TLS connection's exported key, so a token is never
// sent, and someone in the middle can neither relay nor replay it. The caller
// goes first, so that merely connecting yields nothing to try guesses against.
const (
	protocolName = "quorlock"
	bindingLabel = "EXPORTER-quorlock-token"
	maxReason    = 255
)

type side string

const (
	callerSide side = "caller"
	nodeSide   side = "node"
)

func prove(key digest, by side, binding []byte) digest {
	mac := hmac.New(sha256.New, key[:])
	mac.Write([]byte(by))
	mac.Write(binding)
	return digest(mac.Sum(nil))
}

func (c *guarded) binding() ([]byte, error) {
	state := c.Conn.(*tls.Conn).ConnectionState()
	return state.ExportKeyingMaterial(bindingLabel, nil, sha256.Size)
}

// Accept authenticates a caller on the client port, within conn's deadline. An
// unsecured guard takes everyone for an administrator. The caller has been told
// of a refusal, unless that is [ErrPlainText]; conn is left open.
func (g *Guard) Accept(conn net.Conn) (net.Conn, Identity, error) { return g.accept(conn, false) }

// AcceptNode is Accept for the cluster port, where only nodes may call.
func (g *Guard) AcceptNode(conn net.Conn) (net.Conn, error) {
	secure, _, err := g.accept(conn, true)
	return secure, err
}

func (g *Guard) accept(raw net.Conn, nodesOnly bool) (net.Conn, Identity, error) {
	if !g.Secured() {
		return raw, Identity{Role: Admin}, nil
	}
	keys, conn := g.keys.Load(), &guarded{raw: raw, guard: g}
	config := keys.serverConfig()
	config.NextProtos = []string{protocolName}
	if keys.roots != nil {
		config.ClientAuth = tls.RequestClientCert // judged below, where the caller can be told why
	}
	queue := &g.callers
	if nodesOnly {
		queue = &g.nodes
	}
	if err := conn.startTLS(config, queue); err != nil {
		return nil, Identity{}, err
	}
	proofs, err := readProofs(conn)
	if err != nil {
		return nil, Identity{}, err
	}
	id, answer, err := g.answer(conn, keys, proofs, nodesOnly)
	if err != nil {
		reason := err.Error()[:min(len(err.Error()), maxReason)]
		Farewell(conn, append([]byte{byte(len(reason))}, reason...))
		return nil, Identity{}, err
	}
	if _, err := conn.Write(answer); err != nil {
		conn.forget()
		return nil, Identity{}, err
	}
	return conn, id, nil
}

func readProofs(from io.Reader) ([]digest, error) {
	var count [1]byte
	if _, err := io.ReadFull(from, count[:]); err != nil {
		return nil, err
	}
	if count[0] > maxShownTokens {
		return nil, errors.New("the caller speaks another protocol inside TLS")
	}
	proofs := make([]digest, count[0])
	for i := range proofs {
		if _, err := io.ReadFull(from, proofs[i][:]); err != nil {
			return nil, err
		}
	}
	return proofs, nil
}

func (g *Guard) answer(conn *guarded, keys *keyring, proofs []digest, nodesOnly bool) (Identity, []byte, error) {
	shown := credential{chain: conn.chain(), purpose: purpose{usage: x509.ExtKeyUsageClientAuth, node: nodesOnly}}
	answer := []byte{0}
	if len(proofs) > 0 {
		binding, err := conn.binding()
		if err != nil {
			return Identity{}, nil, err
		}
		t := findToken(keys.tokens, func(key digest) bool {
			return slices.ContainsFunc(proofs, prove(key, callerSide, binding).equal)
		})
		if t == nil {
			return Identity{}, nil, keys.unknownToken()
		}
		proof := prove(t.key, nodeSide, binding)
		shown.token, answer = &t.key, append(answer, proof[:]...)
	}
	id, err := g.admit(conn, keys, shown)
	return id, answer, err
}

// Dial authenticates both ends of a new connection to the client or cluster
// port at addr. It returns when that is done or conn is closed, and leaves conn
// open. An unsecured guard returns conn as it is.
func (g *Guard) Dial(raw net.Conn, addr string) (net.Conn, error) {
	return g.DialRelayed(raw, addr, "")
}

// DialRelayed is Dial for a connection that the node at relay passes on to addr.
// The certificate may name the host of either. Behind a load balancer it is
// chance whether a node is reached through another, so that must not matter.
func (g *Guard) DialRelayed(raw net.Conn, addr, relay string) (net.Conn, error) {
	if !g.Secured() {
		return raw, nil
	}
	keys := g.keys.Load()
	theirs := credential{purpose: purpose{usage: x509.ExtKeyUsageServerAuth, node: g.node}}
	var tokens []token
	switch {
	case !g.node:
		keys, _ = g.reload(reloadEvery) // a node's are kept fresh by Watch
		host, _, _ := net.SplitHostPort(addr)
		theirs.purpose.host, tokens = cmp.Or(g.cfg.ServerName, host, "localhost"), keys.tokens[:min(1, len(keys.tokens))]
		if g.cfg.ServerName == "" {
			theirs.purpose.relayHost, _, _ = net.SplitHostPort(relay)
		}
	case keys.roots == nil:
		tokens = nodeTokens(keys.tokens)
	}
	conn := &guarded{raw: raw, records: records{raw, raw}, guard: g}
	secure := tls.Client(&conn.records, keys.clientConfig(theirs.purpose))
	conn.Conn = secure
	if err := secure.Handshake(); errors.As(err, new(tls.RecordHeaderError)) {
		return nil, refusal("the node answers in plain text: it has no credentials, and this side has")
	} else if err != nil {
		return nil, err
	}
	token, err := conn.showTokens(tokens)
	if err != nil {
		return nil, err
	}
	if keys.roots != nil {
		theirs.chain = conn.chain()
	} else {
		theirs.token = token
	}
	if _, err := g.admit(conn, keys, theirs); err != nil {
		return nil, err
	}
	return conn, nil
}

func (k *keyring) clientConfig(p purpose) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS13, NextProtos: []string{protocolName}, ServerName: p.host,
		// The node is checked below if there is a CA, and by its proof if not.
		InsecureSkipVerify: true,
		VerifyConnection: func(state tls.ConnectionState) (err error) {
			if state.NegotiatedProtocol != protocolName {
				return errors.New("the other end speaks TLS, but is not the client or cluster port of a quorlock node")
			}
			if k.roots != nil {
				_, _, err = k.check(state.PeerCertificates, p)
			}
			return err
		},
		GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
			return cmp.Or(k.pair, new(tls.Certificate)), nil
		},
	}
}

// showTokens makes the caller's half of the exchange, and returns the token
// that the node has proved to know, if any was shown.
func (c *guarded) showTokens(tokens []token) (*digest, error) {
	binding, err := c.binding()
	if err != nil {
		return nil, err
	}
	message := []byte{byte(len(tokens))}
	for _, t := range tokens {
		proof := prove(t.key, callerSide, binding)
		message = append(message, proof[:]...)
	}
	if _, err := c.Write(message); err != nil {
		return nil, err
	}
	if err := readVerdict(c); err != nil || len(tokens) == 0 {
		return nil, err
	}
	var proof digest
	if _, err := io.ReadFull(c, proof[:]); err != nil {
		return nil, err
	}
	t := findToken(tokens, func(key digest) bool { return prove(key, nodeSide, binding).equal(proof) })
	if t == nil {
		return nil, refusal("the node does not know the token")
	}
	return &t.key, nil
}

func readVerdict(from io.Reader) error {
	var length [1]byte
	if _, err := io.ReadFull(from, length[:]); err != nil || length[0] == 0 {
		return err
	}
	reason := make([]byte, length[0])
	if _, err := io.ReadFull(from, reason); err != nil {
		return err
	}
	// The sender may be anyone, and its words go to a terminal.
	return refusal(strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return '?'
	}, string(reason)))
}
