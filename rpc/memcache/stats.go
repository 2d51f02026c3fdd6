package memcache

import (
	"os"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
)

// counts is what this node has served.
type counts struct{ hits, misses, sets, touches, flushes atomic.Uint64 }

type stat struct{ name, value string }

func number[N int | int64 | uint64](name string, n N) stat {
	return stat{name, strconv.FormatUint(uint64(n), 10)}
}

// stats returns a section, or [client.ErrNotFound]. Those that describe a slab
// allocator are empty.
func (p *peer) stats(section string) ([]stat, error) {
	switch section {
	case "":
		return p.generalStats()
	case "settings":
		flush := "yes"
		if p.cfg.NoFlush {
			flush = "no"
		}
		return []stat{{"locking", "on"}, {"evictions", "off"}, {"cas_enabled", "yes"}, {"flush_enabled", flush},
			number("item_size_max", locks.MaxValue)}, nil
	case "items", "slabs", "sizes", "ops":
		return nil, nil
	default:
		return nil, client.ErrNotFound
	}
}

func (p *peer) generalStats() ([]stat, error) {
	cluster, err := p.Cluster.Stats(p.conn.Context())
	if err != nil {
		return nil, err
	}
	open, total := p.Connections()
	hits, misses := p.counts.hits.Load(), p.counts.misses.Load()
	return []stat{
		number("pid", os.Getpid()), number("uptime", int64(time.Since(p.started).Seconds())),
		number("time", time.Now().Unix()),
		{"version", version}, number("pointer_size", strconv.IntSize),
		number("curr_connections", open), number("total_connections", total),
		number("cmd_get", hits+misses), number("get_hits", hits), number("get_misses", misses),
		number("cmd_set", p.counts.sets.Load()), number("cmd_touch", p.counts.touches.Load()),
		number("cmd_flush", p.counts.flushes.Load()),
		number("curr_items", cluster.Values), number("bytes", cluster.ValueBytes), number("evictions", 0),
	}, nil
}
