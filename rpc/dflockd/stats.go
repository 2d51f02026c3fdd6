package dflockd

import (
	"context"
	"encoding/json"
	"errors"
	"strings"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// maxListed bounds the keys in a report, and its subscriptions. It is dflockd's
// default cap on keys, so clients are ready for a line of that length.
const maxListed = 1024

type report struct {
	Connections    int              `json:"connections"`
	Locks          []lockEntry      `json:"locks"`
	Semaphores     []semaphoreEntry `json:"semaphores"`
	IdleLocks      [0]struct{}      `json:"idle_locks"` // the cluster keeps nothing of a free name
	IdleSemaphores [0]struct{}      `json:"idle_semaphores"`
	SignalChannels []channelEntry   `json:"signal_channels"`
}

type lockEntry struct {
	Key       string  `json:"key"`
	Owner     uint64  `json:"owner_conn_id"`
	ExpiresIn float64 `json:"lease_expires_in_s"`
	Waiters   int     `json:"waiters"`
}

type semaphoreEntry struct {
	Key     string `json:"key"`
	Limit   uint32 `json:"limit"`
	Holders int    `json:"holders"`
	Waiters int    `json:"waiters"`
}

type channelEntry struct {
	Pattern   string `json:"pattern"`
	Group     string `json:"group,omitempty"`
	Listeners int    `json:"listeners"`
}

func (p *peer) stats() string {
	ctx := p.conn.Context()
	r := report{Locks: []lockEntry{}, Semaphores: []semaphoreEntry{}, SignalChannels: []channelEntry{}}
	r.Connections, _ = p.Connections()
	var line strings.Builder
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	if err := errors.Join(p.listHolds(ctx, &r), p.listChannels(ctx, &r), encoder.Encode(&r)); err != nil {
		return p.failed(request{}, err)
	}
	return replyOK + " " + strings.TrimSuffix(line.String(), "\n")
}

func (p *peer) listHolds(ctx context.Context, r *report) error {
	view, err := p.View(ctx)
	if err != nil {
		return err
	}
	var last string
	for record, err := range gateway.Records(view, locks.KindHold, "", p.rights) {
		if err != nil || len(r.Locks)+len(r.Semaphores) == maxListed {
			return err
		}
		if hold := record.(*locks.ClaimRecord); hold.Name != last {
			last = hold.Name
			if err := r.add(view, hold); err != nil {
				return err
			}
		}
	}
	return nil
}

// add files a name by its limit, as dflockd does: a semaphore of one is a lock.
func (r *report) add(view *fsm.View, first *locks.ClaimRecord) error {
	waiters, err := gateway.Claims(view, locks.KindWaiter, first.Name)
	if err != nil {
		return err
	}
	key := first.Name
	if first.Limit > 0 {
		key = strings.TrimSuffix(key, semaphoreSuffix)
	}
	if first.Limit > 1 {
		holders, err := gateway.Claims(view, locks.KindHold, first.Name)
		r.Semaphores = append(r.Semaphores, semaphoreEntry{key, first.Limit, holders, waiters})
		return err
	}
	// Any client can set such a label, so the id is only for display.
	entry := lockEntry{Key: key, Owner: parseLabel(first.Label).conn, Waiters: waiters}
	if first.Deadline != locks.Forever {
		entry.ExpiresIn = max(first.Deadline.Sub(view.Time)-leaseSlack, 0).Seconds()
	}
	r.Locks = append(r.Locks, entry)
	return nil
}

func (p *peer) listChannels(ctx context.Context, r *report) error {
	stats, err := p.Cluster.Stats(ctx)
	for _, sub := range stats.Subscriptions {
		if p.rights.Allows(sub.Pattern) && len(r.SignalChannels) < maxListed {
			r.SignalChannels = append(r.SignalChannels, channelEntry(sub))
		}
	}
	return err
}
