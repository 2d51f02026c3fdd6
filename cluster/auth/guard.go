package auth

import (
	"context"
	"crypto/x509"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// reloadEvery is how often the files are read, and so about how long a
	// revoked credential keeps its connections.
	reloadEvery = time.Second
	// retryEvery is how often files that could not be used are tried again
	// unchanged: a certificate may have become valid.
	retryEvery = 30 * time.Second
	// expiryNotice is how long before its certificate expires a node warns.
	expiryNotice = 14 * 24 * time.Hour
)

// Guard holds the current credentials of a node or a client, and the
// connections that rest on them. It is safe for concurrent use.
type Guard struct {
	cfg  Config
	node bool
	keys atomic.Pointer[keyring]

	loading          sync.Mutex
	files            files
	readAt, parsedAt time.Time
	problem          error // with the files as last parsed

	mu    sync.Mutex
	conns map[*Conn]standing
}

// NewClient loads a client's credentials.
func NewClient(cfg Config) (*Guard, error) { return newGuard(cfg, false) }

// NewNode loads a node's credentials, and checks that its peers would take them.
func NewNode(cfg Config) (*Guard, error) { return newGuard(cfg, true) }

func newGuard(cfg Config, node bool) (*Guard, error) {
	err := cfg.check(node)
	if err != nil {
		return nil, err
	}
	first := keyring{trust: trust{verify: cfg.Verify}}
	if cfg.Token != "" {
		t, err := bareToken(cfg.Token)
		if err != nil {
			return nil, err
		}
		t.Name = "token"
		first.tokens = []token{t}
	}
	g := &Guard{cfg: cfg, node: node, files: cfg.read(files{}), readAt: time.Now(), conns: make(map[*Conn]standing)}
	if node && g.Secured() && cfg.CertFile == "" {
		if first.pair, err = throwawayPair(); err != nil {
			return nil, err
		}
	}
	keys, err := first.updated(g.files, node)
	if err != nil {
		return nil, err
	}
	g.keys.Store(keys)
	return g, nil
}

// Secured reports whether there are any credentials.
func (c Config) Secured() bool { return c.Token != "" || c.TokenFile != "" || c.CAFile != "" }

// Secured reports whether there are any credentials.
func (g *Guard) Secured() bool { return g.cfg.Secured() }

// reload reads the files if they are older than maxAge.
func (g *Guard) reload(maxAge time.Duration) (*keyring, error) {
	g.loading.Lock()
	defer g.loading.Unlock()
	if time.Since(g.readAt) >= maxAge {
		latest := g.cfg.read(g.files)
		if g.readAt = time.Now(); latest != g.files || (g.problem != nil && time.Since(g.parsedAt) > retryEvery) {
			var keys *keyring
			keys, g.problem = g.keys.Load().updated(latest, g.node)
			g.files, g.parsedAt = latest, time.Now()
			g.keys.Store(keys)
		}
	}
	return g.keys.Load(), g.problem
}

// Logger takes a message and pairs of keys and values.
type Logger interface {
	Info(message string, pairs ...any)
	Warn(message string, pairs ...any)
}

// Watch follows the files until ctx ends, and closes each connection whose
// credential has been revoked, has been removed or has expired. log may be nil.
func (g *Guard) Watch(ctx context.Context, log Logger) {
	if !g.Secured() {
		return
	}
	if log == nil {
		log = silence{}
	}
	tick := time.NewTicker(reloadEvery)
	defer tick.Stop()
	var advised time.Time
	for last, complaint := g.keys.Load(), ""; ; {
		if time.Since(advised) > 24*time.Hour {
			last.advise(log)
			advised = time.Now()
		}
		select {
		case <-tick.C:
		case <-ctx.Done():
			return
		}
		keys, err := g.reload(0)
		switch {
		case err != nil && err.Error() != complaint:
			log.Warn("cannot reload a credential; keeping the old one", "error", err)
			complaint = err.Error()
		case err == nil && keys != last:
			log.Info("reloaded the credentials")
			complaint, advised = "", time.Time{}
		}
		last = keys
		for cause, count := range g.sweep(keys) {
			log.Warn("closed connections whose credential is no longer good", "count", count, "cause", cause)
		}
	}
}

type silence struct{}

func (silence) Info(string, ...any) {}
func (silence) Warn(string, ...any) {}

func (k *keyring) advise(log Logger) {
	if i := slices.IndexFunc(k.tokens, func(t token) bool { return t.weak }); i >= 0 {
		log.Warn(`a token is short enough to guess; make one with "quorlock tokens add"`, "name", k.tokens[i].Name)
	}
	if k.pair != nil && k.pair.Leaf != nil && time.Until(k.pair.Leaf.NotAfter) < expiryNotice {
		log.Warn("this node's certificate expires soon", "at", k.pair.Leaf.NotAfter.UTC().Format(time.RFC3339))
	}
}

// Covers returns an error if clients that dial addr would refuse the node's
// certificate for not naming its host.
func (g *Guard) Covers(addr string) error {
	pair := g.keys.Load().pair
	host, _, err := net.SplitHostPort(addr)
	if err == nil && g.cfg.CertFile != "" && pair.Leaf.VerifyHostname(host) != nil {
		err = fmt.Errorf("the certificate names %v, not %s", hostsOf(pair.Leaf), host)
	}
	return err
}

// credential is what the other end of a connection has proved that it holds.
type credential struct {
	chain   []*x509.Certificate // nil if it showed none, or there is no CA to ask
	purpose purpose
	token   *digest
}

// standing is a credential and what a keyring made of it.
type standing struct {
	credential
	Identity
	keys  *keyring
	until time.Time // zero if it does not expire
}

// judge requires all that was shown to be good. A token, which the caller
// chose to show, then counts before a certificate.
func (k *keyring) judge(c credential) (s standing, err error) {
	s = standing{credential: c, keys: k}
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
		if s.Identity = t.Identity; s.Role == Node && k.roots != nil {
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
func (g *Guard) admit(conn *Conn, keys *keyring, c credential) (Identity, error) {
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
	now, due := time.Now(), make(map[*Conn]standing)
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
			_ = conn.cut()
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
