package redis

import (
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
	"github.com/quorlock/quorlock/rpc/redis/internal/keyspace"
	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
)

// isFlushMode reports whether the arguments are none, SYNC or ASYNC, which are all the same here.
func isFlushMode(args []string) bool {
	return len(args) == 0 || (len(args) == 1 && (keyword(args[0]) == "sync" || keyword(args[0]) == "async"))
}

// flush deletes the caller's keys that there are now, except those that get another holder meanwhile.
func (p *peer) flush(args []string) resp.Value {
	switch {
	case !isFlushMode(args):
		return syntaxError
	case p.cfg.NoFlush:
		return resp.Error("ERR flushing is turned off on this node")
	}
	view, err := p.View(p.conn.Context())
	if err != nil {
		return failure(err)
	}
	var holds []locks.Key
	for record, err := range gateway.Records(view, locks.KindHold, "", p.rights) {
		if err != nil {
			return failure(err)
		}
		if record.(*locks.ClaimRecord).Unowned() {
			holds = append(holds, record.Key())
		}
		if len(holds) == keyspace.MaxKeys {
			if reply := p.release(holds); reply.Kind == resp.KindError {
				return reply
			}
			holds = holds[:0]
		}
	}
	return p.release(holds)
}

func (p *peer) release(holds []locks.Key) resp.Value {
	defer p.conn.In.Share.Release()
	return p.update(func(tx *keyspace.Tx) resp.Value {
		for _, hold := range holds {
			key, err := tx.Key(hold.Name)
			if err != nil {
				tx.Rollback()
				return failure(err)
			}
			if key.Token() == locks.Token(hold.N) {
				key.Delete()
			}
		}
		return resp.OK
	})
}
