package dflockd

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

const (
	maxLine     = 256
	maxLongLine = 64 << 10 // the third of auth and signal, and a push
	maxRef      = 64
	maxSeconds  = math.MaxInt64 / int64(time.Second)

	// semaphoreSuffix keeps semaphores apart from locks. No key has a space in
	// it, and a suffix leaves the name within its credential's prefixes.
	semaphoreSuffix = " semaphore"
)

// frame is a request's three lines.
type frame struct{ command, key, argument string }

func readFrame(r gateway.Input) (f frame, err error) {
	if f.command, err = gateway.ReadLine(r, maxLine); err != nil {
		return f, err
	}
	if gateway.IsHTTP(f.command) {
		return f, gateway.ErrHTTP
	}
	if f.key, err = gateway.ReadLine(r, maxLine); err != nil {
		return f, err
	}
	limit := maxLine
	if f.command == "auth" || f.command == "signal" {
		limit = maxLongLine
	}
	f.argument, err = gateway.ReadLine(r, limit)
	return f, err
}

type verb uint8

const (
	verbPing verb = iota + 1
	verbStats
	verbBarrier
	verbReference
	verbLock
	verbRelease
	verbRenew
	verbEnqueue
	verbWait
	verbListen
	verbUnlisten
	verbSignal
)

func (v verb) keyless() bool {
	return v == verbPing || v == verbStats || v == verbBarrier || v == verbReference
}

// field is a word of the third line.
type field uint8

const (
	fieldTimeout field = iota
	fieldLimit
	fieldToken
	fieldLease // may be left out, and so comes last
)

var commands = map[string]struct {
	verb   verb
	suffix string
	fields []field
}{
	"l":        {verbLock, "", []field{fieldTimeout, fieldLease}},
	"r":        {verbRelease, "", []field{fieldToken}},
	"n":        {verbRenew, "", []field{fieldToken, fieldLease}},
	"e":        {verbEnqueue, "", []field{fieldLease}},
	"w":        {verbWait, "", []field{fieldTimeout}},
	"sl":       {verbLock, semaphoreSuffix, []field{fieldTimeout, fieldLimit, fieldLease}},
	"sr":       {verbRelease, semaphoreSuffix, []field{fieldToken}},
	"sn":       {verbRenew, semaphoreSuffix, []field{fieldToken, fieldLease}},
	"se":       {verbEnqueue, semaphoreSuffix, []field{fieldLimit, fieldLease}},
	"sw":       {verbWait, semaphoreSuffix, []field{fieldTimeout}},
	"listen":   {verb: verbListen},
	"unlisten": {verb: verbUnlisten},
	"signal":   {verb: verbSignal},
	"stats":    {verb: verbStats},
	"ping":     {verb: verbPing},

	"barrier":    {verb: verbBarrier},
	"stable-ref": {verb: verbReference},
}

// request is a frame that makes sense.
type request struct {
	verb    verb
	name    string // the cluster's name for the key; or a pattern or a channel
	timeout time.Duration
	lease   time.Duration // zero if left out
	limit   int           // zero for a lock
	token   token
	text    string // a group, a payload or a reference
}

func parse(f frame) (r request, ok bool) {
	command, known := commands[f.command]
	r = request{verb: command.verb, name: f.key + command.suffix}
	switch {
	case r.verb == verbReference:
		ref := strings.TrimSpace(f.key)
		return request{verb: r.verb, text: ref}, validRef(ref)
	case r.verb.keyless():
		return request{verb: r.verb}, true
	case !known, !validKey(f.key):
		return r, false
	case r.verb == verbListen, r.verb == verbUnlisten:
		r.text = strings.TrimSpace(f.argument)
		return r, validPattern(f.key)
	case r.verb == verbSignal:
		r.text = f.argument
		return r, !strings.ContainsAny(f.key, "*>") && pushable(f.key, r.text)
	}
	words, fields := strings.Fields(f.argument), command.fields
	if last := len(fields) - 1; fields[last] == fieldLease && len(words) == last {
		fields = fields[:last]
	}
	if len(words) != len(fields) {
		return r, false
	}
	for i, word := range words {
		if !r.set(fields[i], word) {
			return r, false
		}
	}
	return r, true
}

func (r *request) set(f field, word string) (ok bool) {
	if f == fieldToken {
		r.token, ok = parseToken(word)
		return ok
	}
	n, err := strconv.ParseInt(word, 10, 64)
	switch f {
	case fieldTimeout:
		r.timeout, ok = time.Duration(n)*time.Second, n >= 0 && n <= maxSeconds
	case fieldLease:
		r.lease, ok = time.Duration(n)*time.Second, n >= 1 && n <= maxSeconds
	default:
		r.limit, ok = int(n), n >= 1 && n <= math.MaxInt32
	}
	return ok && err == nil
}

// allowed reports whether the caller may make the request. Every request passes through it.
func (r *request) allowed(rights gateway.Rights) bool {
	switch {
	case r.verb.keyless():
		return true
	case r.verb == verbListen, r.verb == verbUnlisten:
		return rights.AllowsPattern(r.name)
	default:
		return rights.Allows(r.name)
	}
}

func validKey(key string) bool { return key != "" && !strings.ContainsAny(key, " \t\r\n") }

func validRef(ref string) bool {
	return ref != "" && len(ref) <= maxRef && !strings.ContainsFunc(ref, func(c rune) bool { return c < ' ' || c > '~' })
}

func validPattern(pattern string) bool {
	for part := range strings.SplitSeq(strings.TrimSuffix("."+pattern, ".>"), ".") {
		if part != "*" && strings.ContainsAny(part, "*>") {
			return false
		}
	}
	return true
}

// pushable reports whether a signal fits the one line of a push.
func pushable(channel, payload string) bool {
	return validKey(channel) && strings.TrimSpace(payload) != "" && !strings.Contains(payload, "\n") &&
		len("sig ")+len(channel)+len(" ")+len(payload) <= maxLongLine
}
