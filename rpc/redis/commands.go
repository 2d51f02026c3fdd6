package redis

import (
	"strings"

	"github.com/quorlock/quorlock/rpc/redis/internal/keyspace"
	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
)

// arity is the fewest and the most arguments that a command takes.
type arity struct{ fewest, most int }

const many = 1 << 30

func (a arity) allows(args []string) bool { return a.fewest <= len(args) && len(args) <= a.most }

// keyCommand is a command on keys, which a script may call too. It may be run
// several times: see [keyspace.Store.Update]. If it fails, it has changed nothing.
type keyCommand struct {
	arity
	run func(tx *keyspace.Tx, args []string) resp.Value
}

var keyCommands = map[string]keyCommand{
	"get":            {arity{1, 1}, onKey(get)},
	"getrange":       {arity{3, 3}, onKey(getRange)},
	"mget":           {arity{1, many}, mget},
	"exists":         {arity{1, many}, exists},
	"quorlock.token": {arity{2, 2}, onKey(token)},

	"set":    {arity{2, many}, onKey(set)},
	"setnx":  {arity{2, 2}, msetnx},
	"mset":   {arity{2, many}, mset},
	"msetnx": {arity{2, many}, msetnx},

	"del":     {arity{1, many}, del},
	"unlink":  {arity{1, many}, del},
	"delifeq": {arity{2, 2}, onKey(delIfEqual)},
	"delex":   {arity{1, 3}, onKey(delEx)},

	"ttl":     {arity{1, 1}, onKey(seconds.ttl)},
	"pttl":    {arity{1, 1}, onKey(milliseconds.ttl)},
	"expire":  {arity{2, many}, onKey(seconds.expire)},
	"pexpire": {arity{2, many}, onKey(milliseconds.expire)},
}

// onKey adapts a command whose first argument is its one key.
func onKey(run func(*keyspace.Key, []string) resp.Value) func(*keyspace.Tx, []string) resp.Value {
	return func(tx *keyspace.Tx, args []string) resp.Value {
		key, err := tx.Key(args[0])
		if err != nil {
			return failure(err)
		}
		return run(key, args[1:])
	}
}

func lookUp(tx *keyspace.Tx, names []string) ([]*keyspace.Key, error) {
	keys := make([]*keyspace.Key, len(names))
	for i, name := range names {
		var err error
		if keys[i], err = tx.Key(name); err != nil {
			return nil, err
		}
	}
	return keys, nil
}

// peerCommand is a command that only a connection may send.
type peerCommand struct {
	arity
	run func(p *peer, args []string) resp.Value
}

var peerCommands = map[string]peerCommand{
	"hello":  {arity{0, many}, (*peer).hello},
	"auth":   {arity{1, many}, (*peer).auth},
	"quit":   {arity{0, many}, (*peer).quit},
	"ping":   {arity{0, 1}, (*peer).ping},
	"echo":   {arity{1, 1}, (*peer).ping},
	"select": {arity{1, 1}, (*peer).selectDatabase},
	"client": {arity{1, many}, (*peer).client},
	"info":   {arity{0, many}, (*peer).info},

	"eval":    {arity{2, many}, (*peer).eval},
	"evalsha": {arity{2, many}, (*peer).evalSHA},
	"script":  {arity{1, many}, (*peer).script},

	"flushdb":  {arity{0, many}, (*peer).flush},
	"flushall": {arity{0, many}, (*peer).flush},
}

// keyword returns a word in lower case, as far as any keyword is long.
func keyword(word string) string { return strings.ToLower(clip(word, 32)) }

func (p *peer) execute(words []string) resp.Value {
	name, args := keyword(words[0]), words[1:]
	onKeys, onPeer := keyCommands[name], peerCommands[name]
	switch {
	case p.denied != nil && name != "auth" && name != "hello" && name != "quit":
		return resp.Error("NOAUTH Authentication required.")
	case onKeys.run != nil && onKeys.allows(args):
		return p.update(func(tx *keyspace.Tx) resp.Value { return onKeys.run(tx, args) })
	case onPeer.run != nil && onPeer.allows(args):
		return onPeer.run(p, args)
	case onKeys.run != nil || onPeer.run != nil:
		return wrongArity(name)
	}
	// What a client has sent behind a MULTI must not run as if it stood alone.
	p.closing = name == "multi" && p.conn.In.Buffered() > 0
	return unknownCommand(words)
}

// callFromScript runs one of a script's commands.
func callFromScript(tx *keyspace.Tx, words []string) resp.Value {
	command, known := keyCommands[keyword(words[0])]
	switch {
	case !known:
		return resp.Error("ERR Unknown Redis command called from script")
	case !command.allows(words[1:]):
		return resp.Error("ERR Wrong number of args calling Redis command from script")
	}
	return command.run(tx, words[1:])
}
