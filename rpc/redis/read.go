package redis

import (
	"strconv"

	"github.com/quorlock/quorlock/rpc/redis/internal/keyspace"
	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
)

// foreignValue stands for the value of a lock that is held through another protocol.
// To a library it is somebody else's, whereas an error would end its retries.
const foreignValue = "(held through another protocol)"

// valueOf returns "" for a key that does not exist.
func valueOf(key *keyspace.Key) string {
	switch {
	case key.Foreign():
		return foreignValue
	case key.Exists():
		return key.Value()
	}
	return ""
}

// holds reports whether this port has set the key, to that value.
func holds(key *keyspace.Key, value string) bool {
	return key.Exists() && !key.Foreign() && key.Value() == value
}

func get(key *keyspace.Key, _ []string) resp.Value {
	if !key.Exists() {
		return resp.Null
	}
	return resp.String(valueOf(key))
}

func getRange(key *keyspace.Key, args []string) resp.Value {
	first, firstOK := resp.ParseInteger(args[0])
	last, lastOK := resp.ParseInteger(args[1])
	if !firstOK || !lastOK {
		return notAnInteger
	}
	value := valueOf(key)
	offset := func(i int64) int64 {
		if i < 0 {
			return max(i+int64(len(value)), 0)
		}
		return i
	}
	start, end := offset(first), min(offset(last), int64(len(value))-1)
	if start > end || (first < 0 && last < first) {
		return resp.String("")
	}
	return resp.String(value[start : end+1])
}

func mget(tx *keyspace.Tx, names []string) resp.Value {
	if len(names) > keyspace.MaxKeys { // or one key, named again and again, would make a huge reply
		return failure(keyspace.ErrTooManyKeys)
	}
	keys, err := lookUp(tx, names)
	if err != nil {
		return failure(err)
	}
	values := make([]resp.Value, len(keys))
	for i, key := range keys {
		values[i] = get(key, nil)
	}
	return resp.Array(values...)
}

func exists(tx *keyspace.Tx, names []string) resp.Value {
	keys, err := lookUp(tx, names)
	if err != nil {
		return failure(err)
	}
	var count int64
	for _, key := range keys {
		if key.Exists() {
			count++
		}
	}
	return resp.Integer(count)
}

// token is QUORLOCK.TOKEN KEY VALUE. It wants the value, or a holder whose key has
// just expired would be given the token of its successor. The reply is a string,
// because a script's numbers have too few bits for the tokens after a rescue.
func token(key *keyspace.Key, args []string) resp.Value {
	switch {
	case !holds(key, args[0]):
		return resp.Null
	case key.Token() == 0:
		return resp.Error("ERR a key has its token only after the script that sets it")
	}
	return resp.String(strconv.FormatUint(uint64(key.Token()), 10))
}
