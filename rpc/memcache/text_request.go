package memcache

import (
	"errors"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/budget"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// maxLine leaves room for a get of a thousand of the longest keys.
const maxLine = 256 << 10

// The replies to requests that cannot be understood, in memcached's words.
const (
	textUnknown   = "ERROR"
	textBadFormat = "CLIENT_ERROR bad command line format"
	textBadDelete = textBadFormat + ".  Usage: delete <key> [noreply]"
	textBadChunk  = "CLIENT_ERROR bad data chunk"
	textBadDelta  = "CLIENT_ERROR invalid numeric delta argument"
	textBadExpiry = "CLIENT_ERROR invalid exptime argument"
	textNoRoom    = "SERVER_ERROR out of memory storing object: " // clients know these words
	textTooLarge  = "SERVER_ERROR object too large for cache"
	textLongLine  = "CLIENT_ERROR line too long"
)

// textRequest is a command line and its data block.
type textRequest struct {
	command string
	args    []string // without a final noreply; for the get commands, the keys
	storage
	delta   uint64
	noreply bool
	problem string // if set, the whole answer
}

// textShapes has the least and the most arguments of each command.
var textShapes = map[string]struct {
	least, most int
	noreply     bool
}{
	"set": {4, 4, true}, "add": {4, 4, true}, "replace": {4, 4, true}, "append": {4, 4, true},
	"prepend": {4, 4, true}, "cas": {5, 5, true},
	"get": {1, maxLine, false}, "gets": {1, maxLine, false}, "gat": {1, maxLine, false}, "gats": {1, maxLine, false},
	"delete": {1, 3, true}, "incr": {2, 2, true}, "decr": {2, 2, true}, "touch": {2, 2, true},
	"lock": {1, 1, false}, "unlock": {1, 1, false}, "unlock_all": {0, maxLine, false},
	"flush_all": {0, 1, true}, "keys": {0, 1, false}, "stats": {0, 1, false}, "verbosity": {1, 1, true},
	"slabs": {1, maxLine, false}, "version": {0, maxLine, false}, "quit": {0, maxLine, false},
}

var textModes = map[string]storeMode{
	"set": modeSet, "cas": modeSet, "add": modeAdd, "replace": modeReplace, "append": modeAppend, "prepend": modePrepend,
}

func readText(in gateway.Input) (r textRequest, err error) {
	line, err := gateway.ReadLine(in, maxLine)
	if err != nil {
		return r, err
	}
	if gateway.IsHTTP(line) {
		return r, gateway.ErrHTTP
	}
	if words := strings.FieldsFunc(line, func(c rune) bool { return c == ' ' }); len(words) > 0 {
		r.command, r.args = words[0], words[1:]
	}
	shape, known := textShapes[r.command]
	// A lone word after delete is its key, whatever it spells.
	if last := len(r.args) - 1; shape.noreply && last >= 0 && r.args[last] == "noreply" &&
		(last > 0 || r.command != "delete") {
		r.noreply, r.args = true, r.args[:last]
	}
	if !known || len(r.args) < shape.least || len(r.args) > shape.most {
		r.problem = textUnknown
		return r, nil
	}
	var stores bool
	r.mode, stores = textModes[r.command]
	if stores {
		err = r.readStorage(in)
	} else {
		r.problem = r.parseArguments()
	}
	return r, err
}

func (r *textRequest) readStorage(in gateway.Input) (err error) {
	flags, badFlags := strconv.ParseUint(r.args[1], 10, 32)
	size, badSize := strconv.ParseUint(r.args[3], 10, 31)
	if r.command == "cas" {
		r.cas, err = strconv.ParseUint(r.args[4], 10, 64)
		if r.cas == 0 {
			r.cas = noSuchCAS
		}
	}
	r.key, r.flags = r.args[0], uint32(flags)
	if badSize != nil {
		r.problem = textBadFormat
		return nil
	}
	// The block of a refused command is skipped, so that data never runs as commands.
	if badFlags != nil || err != nil || len(r.key) > maxKey || !r.parseExpiry(r.args[2]) {
		r.problem = textBadFormat
	} else if size > locks.MaxValue {
		r.problem = textTooLarge
	}
	if r.problem != "" {
		_, err := io.CopyN(io.Discard, in, int64(size)+2)
		return err
	}
	r.data, err = gateway.ReadBytes(in, int(size)+2)
	if errors.Is(err, budget.ErrSpent) {
		r.problem = textNoRoom + err.Error()
		return nil
	} else if err != nil {
		return err
	}
	if string(r.data[size:]) != "\r\n" {
		r.problem = textBadChunk
	}
	r.data = r.data[:size]
	return nil
}

func (r *textRequest) parseExpiry(word string) bool {
	n, err := strconv.ParseInt(word, 10, 64)
	r.expiry = expiry(n)
	return err == nil && n <= math.MaxUint32
}

func (r *textRequest) parseArguments() (problem string) {
	keys := r.args
	switch r.command {
	case "get", "gets", "lock", "unlock":
	case "gat", "gats":
		if !r.parseExpiry(r.args[0]) {
			return textBadExpiry
		}
		r.args, keys = r.args[1:], r.args[1:]
	case "delete": // old clients send a time, which must be zero
		keys = r.args[:1]
		if len(r.args) > 1 && (len(r.args) > 2 || r.args[1] != "0") {
			return textBadDelete
		}
	case "incr", "decr":
		var err error
		if r.delta, err = strconv.ParseUint(r.args[1], 10, 64); err != nil {
			problem = textBadDelta
		}
		keys = r.args[:1]
	case "touch":
		keys = r.args[:1]
		if !r.parseExpiry(r.args[1]) {
			problem = textBadExpiry
		}
	case "flush_all":
		keys = nil
		if len(r.args) > 0 && !r.parseExpiry(r.args[0]) {
			return textBadExpiry
		}
	default:
		keys = nil
	}
	for _, key := range keys {
		if len(key) > maxKey {
			return textBadFormat
		}
	}
	if len(r.args) > 0 {
		r.key = r.args[0]
	}
	return problem
}
