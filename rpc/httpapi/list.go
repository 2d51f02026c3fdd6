package httpapi

import (
	"context"
	"encoding/base64"
	"math"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
)

const (
	defaultPage = 100
	maxPage     = 1000
)

type lockBody struct {
	Name        wire.Text   `json:"name"`
	Limit       int         `json:"limit,omitempty"`
	HolderCount int         `json:"holder_count"`
	WaiterCount int         `json:"waiter_count"`
	Holders     []claimBody `json:"holders"`
	Waiters     []claimBody `json:"waiters"`
}

type claimBody struct {
	Token     wire.Uint64 `json:"token,omitempty"`
	Shared    bool        `json:"shared"`
	Weight    int         `json:"weight,omitempty"`
	Detached  bool        `json:"detached"`
	Cached    bool        `json:"cached,omitempty"`
	Label     wire.Text   `json:"label,omitempty"`
	Age       wire.Millis `json:"age_ms"`
	Remaining wire.Millis `json:"remaining_ms,omitempty"`
	Client    *clientBody `json:"client,omitempty"`
}

type clientBody struct {
	Session wire.Uint64 `json:"session"`
	Host    wire.Text   `json:"host"`
	PID     int         `json:"pid"`
	Label   wire.Text   `json:"label,omitempty"`
}

func describeLock(l client.LockInfo) lockBody {
	return lockBody{
		wire.Text(l.Name), l.Limit, l.HolderCount, l.WaiterCount, describeClaims(l.Holders), describeClaims(l.Waiters),
	}
}

func describeClaims(claims []client.ClaimInfo) []claimBody {
	out := make([]claimBody, len(claims))
	for i, c := range claims {
		out[i] = claimBody{wire.Uint64(c.Token), c.Shared, c.Weight, c.Detached, c.Cached, wire.Text(c.Label),
			wire.Millis(c.Age), wire.Millis(c.Remaining), nil}
		if c.Session != 0 {
			out[i].Client = &clientBody{wire.Uint64(c.Session), wire.Text(c.Host), c.PID, wire.Text(c.ClientLabel)}
		}
	}
	return out
}

type pageBody struct {
	Locks []lockBody `json:"locks"`
	Next  string     `json:"next,omitempty"`
}

func (a *api) list(ctx context.Context, r *request, q *wire.Query) (pageBody, error) {
	prefix, stale := string(q.Text("prefix")), client.Stale(q.Staleness())
	limit := defaultPage
	if q.Has("limit") {
		limit = int(q.Number("limit", 1, maxPage))
	}
	after, err := base64.RawURLEncoding.DecodeString(string(q.Text("cursor")))
	if err != nil {
		q.Fail(`the parameter "cursor" must be the "next" of a page`)
	}
	page := pageBody{Locks: []lockBody{}}
	if err := q.Done(); err != nil {
		return page, err
	}
	for _, visible := range r.rights.Narrow(prefix) {
		room := limit - len(page.Locks)
		found, more, err := a.client.List(ctx, visible, string(after), max(room, 1), stale)
		if err != nil {
			return page, err
		}
		for _, l := range found[:min(len(found), room)] {
			page.Locks = append(page.Locks, describeLock(l))
		}
		if more || len(found) > room {
			page.Next = base64.RawURLEncoding.EncodeToString([]byte(page.Locks[len(page.Locks)-1].Name))
			break
		}
	}
	return page, nil
}

func (a *api) inspect(ctx context.Context, r *request, q *wire.Query) (lockBody, error) {
	stale := client.Stale(q.Staleness())
	name, err := r.queryName(q)
	if err != nil {
		return lockBody{}, err
	}
	l, err := a.client.Inspect(ctx, string(name), stale)
	return describeLock(l), err
}

type verdictBody struct {
	Valid bool `json:"valid"`
}

// validate asks this node and no other, which is the point of having followers answer.
func (a *api) validate(ctx context.Context, r *request, q *wire.Query) (verdictBody, error) {
	if !q.Has("token") {
		q.Fail(`the parameter "token" is missing`)
	}
	token, allowance := q.Number("token", 0, math.MaxUint64), q.Staleness()
	name, err := r.queryName(q)
	if err != nil {
		return verdictBody{}, err
	}
	valid, err := a.env.Node.Validate(ctx, string(name), locks.Token(token), allowance)
	return verdictBody{valid}, err
}
