package dlock

import (
	"math"
	"strconv"
	"time"
)

const (
	maxKeys = 100
	century = 100 * 365 * 24 * time.Hour
)

// code is an error's number. Those up to codeType close the connection.
type code int

const (
	codeFrame     code = 1
	codeVersion   code = 2
	codeType      code = 3
	codeArguments code = 4
	codeWait      code = 100
	codeRelease   code = 101
	codeTooMany   code = 102
	codeKeys      code = 103
	codeBusy      code = 120
)

// refusal is an error reply.
type refusal struct {
	code    code
	message string
	busy    []string // for codeBusy
}

func refuse(c code, message string) *refusal { return &refusal{code: c, message: message} }

// reply returns the answer on the wire, which for nil is success.
func (r *refusal) reply() string {
	if r == nil {
		return list(text("ok")).encode()
	}
	items := []value{text("error"), {kind: kindInt, payload: strconv.Itoa(int(r.code))}, text(r.message)}
	if r.code == codeBusy {
		var keys []value
		for _, key := range r.busy {
			keys = append(keys, text(key))
		}
		items = append(items, list(keys...))
	}
	return list(items...).encode()
}

// request is a lock. With no keys it does nothing, which is all that a ping is.
type request struct {
	wait         time.Duration
	releaseAfter time.Duration // zero: with the connection
	keys         []string
}

// parse checks a message in the order that dlock does.
func parse(message value) (request, *refusal) {
	items := message.items
	switch {
	case message.kind != kindList:
		return request{}, refuse(codeFrame, "Invalid command data, expected list encoded in tnetstring")
	case len(items) == 0:
		return request{}, refuse(codeFrame, "Empty command sequence")
	}
	if version, _ := items[0].number(); version != 1 {
		return request{}, refuse(codeVersion, "Unsupported API version: "+brief(items[0]))
	}
	if len(items) > 1 {
		if command := items[1]; command.kind != kindString || (command.payload != "lock" && command.payload != "ping") {
			return request{}, refuse(codeType, "Unknown message type: '"+brief(command)+"'")
		} else if command.payload == "ping" {
			return request{}, nil
		}
	}
	if len(items) < 5 {
		return request{}, refuse(codeArguments, "Not enough arguments. Syntax: api_version lock wait release key [key...]")
	}
	return parseLock(items[2], items[3], items[4])
}

func parseLock(wait, releaseAfter, keys value) (r request, _ *refusal) {
	var ok bool
	if r.wait, ok = seconds(wait); !ok {
		return r, refuse(codeWait, "Acquire timeout must be int or float >= 0")
	}
	if r.releaseAfter, ok = seconds(releaseAfter); !ok {
		return r, refuse(codeRelease, "Release timeout must be False or int or float > 0")
	}
	if keys.kind == kindString { // dlock takes it for a list of its bytes
		for i := range min(len(keys.payload), maxKeys+1) {
			keys.items = append(keys.items, text(keys.payload[i:i+1]))
		}
		keys.kind = kindList
	}
	if len(keys.items) > maxKeys {
		return r, refuse(codeTooMany, "Attempt to lock too many keys")
	}
	ok = keys.kind == kindList
	for _, key := range keys.items {
		r.keys, ok = append(r.keys, key.payload), ok && key.kind == kindString
	}
	if !ok {
		return r, refuse(codeKeys, "Keys must be simple strings")
	}
	return r, nil
}

// seconds rounds up, so that only zero is zero, and stops at a century.
func seconds(v value) (time.Duration, bool) {
	n, ok := v.number()
	if !ok || math.IsNaN(n) || n < 0 {
		return 0, false
	}
	return time.Duration(math.Ceil(min(n, century.Seconds()) * 1e9)), true
}

// brief keeps a reply that quotes its request within the size that clients take.
func brief(v value) string { return v.payload[:min(len(v.payload), 100)] }
