package dflockd

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"strconv"
	"sync"

	"github.com/quorlock/quorlock/rpc/client"
)

// token is what a client shows to renew or release, from any connection. The
// fence is public; the nonce is the hold's secret.
type token struct{ fence, nonce uint64 }

func newNonce() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // never fails
	return binary.BigEndian.Uint64(b[:])
}

func parseToken(word string) (t token, ok bool) {
	if len(word) != 32 {
		return t, false
	}
	t.fence, _ = strconv.ParseUint(word[:16], 16, 64)
	t.nonce, _ = strconv.ParseUint(word[16:], 16, 64)
	return t, t.String() == word
}

func (t token) String() string { return fmt.Sprintf("%016x%016x", t.fence, t.nonce) }

func secret(nonce uint64) string { return fmt.Sprintf("dflockd %016x", nonce) }

func parseSecret(text string) (nonce uint64, ok bool) {
	_, _ = fmt.Sscanf(text, "dflockd %x", &nonce)
	return nonce, secret(nonce) == text
}

// grants is the live holds that this node has given out.
type grants struct {
	mu    sync.Mutex
	holds map[token]*client.Hold
}

// add keeps a hold until it ends.
func (g *grants) add(t token, h *client.Hold) {
	g.mu.Lock()
	if g.holds == nil {
		g.holds = make(map[token]*client.Hold)
	}
	g.holds[t] = h
	g.mu.Unlock()
	context.AfterFunc(h.Context(), func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.holds[t] == h { // else it has been taken over, with its token
			delete(g.holds, t)
		}
	})
}

// find returns the live hold that has the name and the token, or nil.
func (g *grants) find(name string, t token) *client.Hold {
	g.mu.Lock()
	h := g.holds[t]
	g.mu.Unlock()
	if h == nil || h.Name() != name || h.Err() != nil {
		return nil
	}
	return h
}
