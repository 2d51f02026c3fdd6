package redis

import (
	"math"
	"time"

	"github.com/quorlock/quorlock/rpc/redis/internal/keyspace"
	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
)

// maxTTL stands for any longer one. Cluster time has room for no more than a few of it.
const maxTTL = 100 * 365 * 24 * time.Hour

// unit is that of a command's times.
type unit struct {
	milliseconds  int64
	expireCommand string
}

var (
	seconds      = unit{1000, "expire"}
	milliseconds = unit{1, "pexpire"}
)

func (u unit) toMilliseconds(n int64) (ms int64, ok bool) {
	ms = n * u.milliseconds
	return ms, ms/u.milliseconds == n
}

// overflows reports whether Redis would refuse a TTL, because its end is no 64-bit Unix time.
func overflows(ms int64) bool { return ms > math.MaxInt64-time.Now().UnixMilli() }

// toTTL returns less than zero for a time that has passed.
func toTTL(ms int64) time.Duration {
	if ms <= 0 {
		return -1
	}
	return time.Duration(min(ms, maxTTL.Milliseconds())) * time.Millisecond
}

func invalidExpiry(command string) resp.Value {
	return resp.Errorf("ERR invalid expire time in '%s' command", command)
}

// ttl rounds milliseconds down, so that PTTL never promises too much, and seconds as Redis does.
func (u unit) ttl(key *keyspace.Key, _ []string) resp.Value {
	if !key.Exists() {
		return resp.Integer(-2)
	}
	left, expires := key.Remaining()
	if !expires {
		return resp.Integer(-1)
	}
	return resp.Integer((left.Milliseconds() + u.milliseconds/2) / u.milliseconds)
}

// expireOptions are the conditions of an EXPIRE.
type expireOptions struct{ nx, xx, gt, lt bool }

func parseExpireOptions(args []string) (o expireOptions, refusal resp.Value, ok bool) {
	flags := map[string]*bool{"nx": &o.nx, "xx": &o.xx, "gt": &o.gt, "lt": &o.lt}
	for _, arg := range args {
		flag := flags[keyword(arg)]
		if flag == nil {
			return o, resp.Errorf("ERR Unsupported option %s", clip(arg, maxEcho)), false
		}
		*flag = true
	}
	switch {
	case o.nx && (o.xx || o.gt || o.lt):
		return o, resp.Error("ERR NX and XX, GT or LT options at the same time are not compatible"), false
	case o.gt && o.lt:
		return o, resp.Error("ERR GT and LT options at the same time are not compatible"), false
	}
	return o, resp.Value{}, true
}

func (o expireOptions) allow(key *keyspace.Key, ttl time.Duration) bool {
	if o == (expireOptions{}) {
		return true // without asking for the time, which costs a commit
	}
	left, expires := key.Remaining()
	if !expires {
		return !o.xx && !o.gt
	}
	return !o.nx && (!o.gt || ttl > left) && (!o.lt || ttl < left)
}

func (u unit) expire(key *keyspace.Key, args []string) resp.Value {
	o, refusal, ok := parseExpireOptions(args[1:])
	if !ok {
		return refusal
	}
	n, ok := resp.ParseInteger(args[0])
	if !ok {
		return notAnInteger
	}
	ms, ok := u.toMilliseconds(n)
	switch {
	case !ok || overflows(ms):
		return invalidExpiry(u.expireCommand)
	case !key.Exists() || !o.allow(key, toTTL(ms)):
		return resp.Integer(0)
	case key.Foreign():
		return failure(errForeign)
	case ms <= 0:
		key.Delete()
	default:
		key.SetTTL(toTTL(ms))
	}
	return resp.Integer(1)
}
