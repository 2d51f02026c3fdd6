package redis

import (
	"slices"
	"time"

	"github.com/quorlock/quorlock/rpc/redis/internal/keyspace"
	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
)

// condition is when a SET or a DELEX applies: "nx", "xx", "ifeq", "ifne", or "" for always.
type condition struct{ word, value string }

func (c condition) met(key *keyspace.Key) bool {
	switch c.word {
	case "nx":
		return !key.Exists()
	case "xx":
		return key.Exists()
	case "ifeq":
		return holds(key, c.value)
	case "ifne":
		return !holds(key, c.value)
	}
	return true
}

type setOptions struct {
	condition
	get    bool
	expiry struct{ word, value string } // "ex", "px", "exat", "pxat", "keepttl" or ""
}

// parseSetOptions lets an option be repeated, as Redis does, but not contradicted.
func parseSetOptions(args []string) (o setOptions, ok bool) {
	for len(args) > 0 {
		word, value := keyword(args[0]), ""
		args = args[1:]
		if slices.Contains([]string{"ifeq", "ifne", "ex", "px", "exat", "pxat"}, word) {
			if len(args) == 0 {
				return o, false
			}
			value, args = args[0], args[1:]
		}
		var earlier string
		switch word {
		case "get":
			o.get = true
		case "nx", "xx", "ifeq", "ifne":
			earlier, o.condition = o.word, condition{word, value}
		case "ex", "px", "exat", "pxat", "keepttl":
			earlier, o.expiry.word, o.expiry.value = o.expiry.word, word, value
		default:
			return o, false
		}
		if earlier != "" && earlier != word {
			return o, false
		}
	}
	return o, true
}

// ttl returns zero for none, and less than that for a time that has passed.
func (o setOptions) ttl() (_ time.Duration, refusal resp.Value, ok bool) {
	word := o.expiry.word
	if word == "" || word == "keepttl" {
		return 0, resp.Value{}, true
	}
	n, ok := resp.ParseInteger(o.expiry.value)
	if !ok {
		return 0, notAnInteger, false
	}
	unit := milliseconds
	if word == "ex" || word == "exat" {
		unit = seconds
	}
	ms, ok := unit.toMilliseconds(n)
	if word == "exat" || word == "pxat" {
		ms -= time.Now().UnixMilli()
	}
	if !ok || n <= 0 || overflows(ms) {
		return 0, invalidExpiry("set"), false
	}
	return toTTL(ms), resp.Value{}, true
}

func set(key *keyspace.Key, args []string) resp.Value {
	o, ok := parseSetOptions(args[1:])
	if !ok {
		return syntaxError
	}
	ttl, refusal, ok := o.ttl()
	if !ok {
		return refusal
	}
	done, skipped := resp.OK, resp.Null
	if o.get {
		done = get(key, nil)
		skipped = done
	}
	switch {
	case len(args[0]) > keyspace.MaxValue:
		return failure(errTooLarge)
	case !o.met(key):
		return skipped
	case key.Foreign():
		return failure(errForeign)
	}
	key.Set(args[0])
	if ttl < 0 {
		key.Delete()
	} else if o.expiry.word != "keepttl" {
		key.SetTTL(ttl)
	}
	return done
}

// setPairs sets all the keys or none. ifAbsent makes it none if any exists.
func setPairs(tx *keyspace.Tx, args []string, ifAbsent bool) (done bool, _ error) {
	var names, values []string
	for pair := range slices.Chunk(args, 2) {
		if len(pair[1]) > keyspace.MaxValue {
			return false, errTooLarge
		}
		names, values = append(names, pair[0]), append(values, pair[1])
	}
	keys, err := lookUp(tx, names)
	switch {
	case err != nil:
		return false, err
	case ifAbsent && slices.ContainsFunc(keys, (*keyspace.Key).Exists):
		return false, nil
	case slices.ContainsFunc(keys, (*keyspace.Key).Foreign):
		return false, errForeign
	}
	for i, key := range keys {
		key.Set(values[i])
		key.SetTTL(0)
	}
	return true, nil
}

func mset(tx *keyspace.Tx, args []string) resp.Value {
	if len(args)%2 != 0 {
		return wrongArity("mset")
	}
	if _, err := setPairs(tx, args, false); err != nil {
		return failure(err)
	}
	return resp.OK
}

func msetnx(tx *keyspace.Tx, args []string) resp.Value {
	if len(args)%2 != 0 {
		return wrongArity("msetnx")
	}
	done, err := setPairs(tx, args, true)
	if err != nil {
		return failure(err)
	}
	return resp.Flag(done)
}

// remove deletes those of the keys that exist, and counts them.
func remove(keys ...*keyspace.Key) resp.Value {
	if slices.ContainsFunc(keys, (*keyspace.Key).Foreign) {
		return failure(errForeign)
	}
	var count int64
	for _, key := range keys {
		if key.Exists() {
			key.Delete()
			count++
		}
	}
	return resp.Integer(count)
}

func del(tx *keyspace.Tx, names []string) resp.Value {
	keys, err := lookUp(tx, names)
	if err != nil {
		return failure(err)
	}
	return remove(keys...)
}

func delIfEqual(key *keyspace.Key, args []string) resp.Value {
	return delEx(key, []string{"ifeq", args[0]})
}

func delEx(key *keyspace.Key, args []string) resp.Value {
	var when condition
	if len(args) == 1 {
		return wrongArity("delex")
	} else if len(args) == 2 {
		when = condition{keyword(args[0]), args[1]}
		if when.word != "ifeq" && when.word != "ifne" {
			return syntaxError
		}
	}
	if !when.met(key) {
		return resp.Integer(0)
	}
	return remove(key)
}
