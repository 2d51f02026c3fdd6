package redis

import (
	"fmt"

	"github.com/quorlock/quorlock/rpc/redis/internal/keyspace"
	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
	"github.com/quorlock/quorlock/rpc/redis/internal/script"
)

// splitKeys reads a count, that many keys, and the other arguments.
func splitKeys(args []string) (keys, rest []string, refusal resp.Value, ok bool) {
	count, ok := resp.ParseInteger(args[0])
	switch args = args[1:]; {
	case !ok:
		return nil, nil, notAnInteger, false
	case count > int64(len(args)):
		return nil, nil, resp.Error("ERR Number of keys can't be greater than number of args"), false
	case count < 0:
		return nil, nil, resp.Error("ERR Number of keys can't be negative"), false
	}
	return args[:count], args[count:], resp.Value{}, true
}

func (p *peer) eval(args []string) resp.Value {
	keys, rest, refusal, ok := splitKeys(args[1:])
	if !ok {
		return refusal
	}
	s, err := p.scripts.Load(args[0])
	if err != nil {
		return failure(err)
	}
	return p.runScript(s, keys, rest)
}

func (p *peer) evalSHA(args []string) resp.Value {
	keys, rest, refusal, ok := splitKeys(args[1:])
	if !ok {
		return refusal
	}
	s := p.scripts.Find(args[0])
	if s == nil {
		return resp.Error("NOSCRIPT No matching script. Please use EVAL.")
	}
	return p.runScript(s, keys, rest)
}

// runScript keeps what a script has done before an error of its own, as Redis does.
func (p *peer) runScript(s *script.Script, keys, args []string) resp.Value {
	var reserved int
	return p.update(func(tx *keyspace.Tx) resp.Value {
		reply, err := s.Run(keys, args, func(words []string) resp.Value { return callFromScript(tx, words) })
		if more := reply.Size() - reserved; err == nil && more > keyspace.MaxValue { // the reply waits for a commit
			if err = p.conn.In.Share.TryGrow(more); err == nil {
				reserved += more
			}
		}
		if err != nil {
			tx.Rollback()
			return failure(fmt.Errorf("%w; it has changed nothing", err))
		}
		return reply
	})
}

func (p *peer) script(args []string) resp.Value {
	switch subcommand, rest := keyword(args[0]), args[1:]; {
	case subcommand == "load" && len(rest) == 1:
		s, err := p.scripts.Load(rest[0])
		if err != nil {
			return failure(err)
		}
		return resp.String(s.SHA)
	case subcommand == "exists" && len(rest) > 0:
		found := make([]resp.Value, len(rest))
		for i, sha := range rest {
			found[i] = resp.Flag(p.scripts.Find(sha) != nil)
		}
		return resp.Array(found...)
	case subcommand == "flush":
		if !isFlushMode(rest) {
			return resp.Error("ERR SCRIPT FLUSH only support SYNC|ASYNC option")
		}
		p.scripts.Flush()
		return resp.OK
	case subcommand == "kill" && len(rest) == 0:
		return resp.Error("NOTBUSY No scripts in execution right now.") // none keeps other clients waiting
	case subcommand == "load" || subcommand == "exists" || subcommand == "kill":
		return wrongArity("script|" + subcommand)
	}
	return unknownSubcommand("script", args[0])
}
