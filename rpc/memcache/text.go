package memcache

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/budget"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

var errQuit = errors.New("the client quit")

func (p *peer) serveText() error {
	r, err := readText(p.conn.In)
	reply := r.problem
	switch {
	case errors.Is(err, gateway.ErrLineTooLong):
		reply = textLongLine
	case errors.Is(err, budget.ErrSpent):
		reply = textNoRoom + err.Error()
	case err != nil:
		return err
	case r.command == "quit":
		return errors.Join(errQuit, p.unlockAll())
	case p.denied != nil:
		r.noreply = false
		reply, err = p.textLogin(r)
	case reply == "":
		reply = p.runText(r)
	}
	if !r.noreply {
		p.conn.Write(reply, "\r\n")
	}
	return err
}

// textLogin follows memcached, where the first command is a set of any key to "USER PASSWORD".
func (p *peer) textLogin(r textRequest) (string, error) {
	_, token, ok := strings.Cut(string(r.data), " ")
	if r.command != "set" || !ok {
		return "CLIENT_ERROR unauthenticated", p.denied
	}
	if err := p.login(token); err != nil {
		return "CLIENT_ERROR authentication failure", err
	}
	return "STORED", nil
}

// runText returns the last line of the reply, having written any others.
func (p *peer) runText(r textRequest) string {
	switch r.command {
	case "get", "gets":
		return p.textGet(r, nil)
	case "gat", "gats":
		return p.textGet(r, &r.expiry)
	case "cas":
		_, err := p.store(r.storage)
		return textOutcome("STORED", err)
	case "set", "add", "replace", "append", "prepend":
		_, err := p.store(r.storage)
		if errors.Is(err, client.ErrNotFound) || errors.Is(err, client.ErrExists) {
			return "NOT_STORED"
		}
		return textOutcome("STORED", err)
	case "delete":
		return textOutcome("DELETED", p.remove(r.key, 0))
	case "incr", "decr":
		n, _, err := p.count(step{key: r.key, delta: r.delta, down: r.command == "decr"})
		return textOutcome(strconv.FormatUint(n, 10), err)
	case "touch":
		_, err := p.touch(r.key, r.expiry)
		return textOutcome("TOUCHED", err)
	case "lock":
		return textOutcome("OK", p.lock(r.key))
	case "unlock":
		if p.held[r.key] == nil {
			return "CLIENT_ERROR object is not locked or not found"
		}
		return textOutcome("OK", p.unlock(r.key))
	case "unlock_all":
		return textOutcome("OK", p.unlockAll())
	case "flush_all":
		return textOutcome("OK", p.flush(r.expiry))
	case "keys":
		return textOutcome("END", p.keys(r.key, func(key string) {
			if !strings.ContainsAny(key, " \r\n") { // such a key would break the line
				p.conn.Write("VALUE ", key, "\r\n")
			}
		}))
	case "stats":
		return p.textStats(r.key)
	case "version":
		return "VERSION " + version
	default: // verbosity and slabs have nothing to act on
		return "OK"
	}
}

func (p *peer) textGet(r textRequest, touch *expiry) string {
	for _, key := range r.args {
		o, err := p.fetch(key, touch)
		if errors.Is(err, client.ErrNotFound) {
			continue
		} else if err != nil {
			return textOutcome("", err)
		}
		head := fmt.Sprintf("VALUE %s %d %d", key, o.flags, len(o.data))
		if strings.HasSuffix(r.command, "s") {
			head += " " + strconv.FormatUint(o.cas, 10)
		}
		p.conn.Write(head, "\r\n", o.data, "\r\n")
	}
	return "END"
}

func (p *peer) textStats(section string) string {
	stats, err := p.stats(section)
	if errors.Is(err, client.ErrNotFound) {
		return textUnknown
	}
	for _, s := range stats {
		p.conn.Write("STAT ", s.name, " ", s.value, "\r\n")
	}
	return textOutcome("END", err)
}

func textOutcome(success string, err error) string {
	switch {
	case err == nil:
		return success
	case errors.Is(err, client.ErrBusy):
		return "LOCKED"
	case errors.Is(err, client.ErrNotFound):
		return "NOT_FOUND"
	case errors.Is(err, client.ErrVersionMismatch):
		return "EXISTS"
	case errors.Is(err, errNotNumeric), errors.Is(err, errNoFlush), errors.Is(err, client.ErrDenied):
		return "CLIENT_ERROR " + err.Error()
	case errors.Is(err, client.ErrFull):
		return textNoRoom + oneLine(err)
	default:
		return "SERVER_ERROR " + oneLine(err)
	}
}

func oneLine(err error) string { return strings.Join(strings.Fields(err.Error()), " ") }
