package auth

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"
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

	callers, nodes handshakeQueue // apart, so that no burst of clients delays an election

	mu    sync.Mutex
	conns map[*guarded]authState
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
	g := &Guard{cfg: cfg, node: node, files: cfg.read(files{}), readAt: time.Now(), conns: make(map[*guarded]authState)}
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
		g.readAt = time.Now()
		if latest != g.files || (g.problem != nil && time.Since(g.parsedAt) > retryEvery) {
			var keys *keyring
			keys, g.problem = g.keys.Load().updated(latest, g.node)
			g.files, g.parsedAt = latest, time.Now()
			g.keys.Store(keys)
		}
	}
	return g.keys.Load(), g.problem
}

// Reload reads the files now, and returns what is wrong with any that it cannot use.
func (g *Guard) Reload() error {
	_, err := g.reload(0)
	return err
}

// logger takes a message and pairs of keys and values.
type logger interface {
	Info(message string, pairs ...any)
	Warn(message string, pairs ...any)
}

// Watch follows the files until ctx ends, and closes each connection whose
// credential has been revoked, has been removed or has expired. log may be nil.
func (g *Guard) Watch(ctx context.Context, log logger) {
	if !g.Secured() {
		return
	}
	if log == nil {
		log = nopLogger{}
	}
	tick := time.NewTicker(reloadEvery)
	defer tick.Stop()
	var warned time.Time
	for last, complaint := g.keys.Load(), ""; ; {
		if time.Since(warned) > warnEvery {
			last.warnOfWeakness(log)
			warned = time.Now()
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
			complaint, warned = "", time.Time{}
		}
		last = keys
		for cause, count := range g.sweep(keys) {
			log.Warn("closed connections whose credential is no longer good", "count", count, "cause", cause)
		}
	}
}

type nopLogger struct{}

func (nopLogger) Info(string, ...any) {}
func (nopLogger) Warn(string, ...any) {}

func (k *keyring) warnOfWeakness(log logger) {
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
