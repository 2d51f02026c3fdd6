package dlock

import (
	"errors"

	"github.com/quorlock/quorlock/rpc/internal/budget"
)

func (p *peer) serveVersion1() error {
	if p.denied != nil {
		p.conn.Write(refuse(codeFrame, p.denied.Error()).reply())
		return p.denied
	}
	for {
		if _, err := p.conn.Await(); err != nil {
			return err
		}
		var refused *refusal
		switch message, err := readValue(p.conn.In); {
		case errors.Is(err, errPrefix):
			refused = refuse(codeFrame, "Invalid length prefix")
		case errors.Is(err, errTooLong):
			refused = refuse(codeFrame, "Too long tnetstring")
		case errors.Is(err, budget.ErrSpent):
			refused = refuse(codeFrame, "Too many large requests in progress")
		case err != nil:
			return err
		default:
			var r request
			if r, refused = parse(message); refused == nil && len(r.keys) > 0 {
				refused = p.lock(r)
			}
		}
		p.conn.Write(refused.reply())
		if err := p.conn.Flush(); err != nil {
			return err
		} else if refused != nil && refused.code <= codeType {
			return errors.New(refused.message)
		}
	}
}

func (p *peer) lock(r request) *refusal {
	if !p.allows(r.keys) {
		return refuse(codeKeys, "Key is outside this credential's prefixes")
	}
	_, err := p.acquire(r)
	if busy, ok := busyKeys(err, r.keys); ok {
		return &refusal{codeBusy, "Acquire timeout", busy}
	} else if err != nil { // the protocol has no other way to say "not acquired"
		return &refusal{codeBusy, err.Error(), r.keys}
	}
	return nil
}
