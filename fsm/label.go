package fsm

import "github.com/quorlock/quorlock/locks"

// A claim has a record for each of its names, so a label of 4 KiB on a thousand
// would be 4 MiB. Only the record of its first name in key order need have the
// label; each other then ends in that name. A claim's records are always
// written and deleted together, and every version loads its label from the first.

// minSharedLabel is by how much a label must be longer than the name that stands for it.
const minSharedLabel = 32

// labelSharer follows the records of a batch, in which those of one claim are consecutive.
type labelSharer struct {
	token locks.Token
	first string
}

// encode writes records[0] if it can do without its label, and reports whether it has.
func (s *labelSharer) encode(to *codec, records []locks.Record) bool {
	r, ok := records[0].(*locks.ClaimRecord)
	if !ok || r.Keys < 2 || len(r.Label) < minSharedLabel {
		return false
	}
	if r.Token != s.token {
		s.token, s.first = r.Token, r.Name
		for _, record := range records {
			other, ok := record.(*locks.ClaimRecord)
			if !ok || other.Token != r.Token {
				break
			}
			s.first = min(s.first, other.Name)
		}
	}
	if r.Name == s.first || len(r.Label) < len(s.first)+minSharedLabel {
		return false
	}
	bare := *r
	bare.Label = ""
	to.claimFields(&bare)
	to.text(&s.first)
	return true
}

// decode returns a stored record, with its label wherever that is.
func (v *View) decode(it item, claim *locks.ClaimRecord) (locks.Record, error) {
	record, rest, err := it.decode(claim)
	if _, isClaim := record.(*locks.ClaimRecord); !isClaim || rest == "" {
		return record, err
	}
	key, c := claim.Key(), codec{reading: true, in: rest}
	c.text(&key.Name)
	if first, ok := v.tree.Get(probe(key)); ok {
		var labelled locks.ClaimRecord
		_, _, err = first.decode(&labelled)
		claim.Label = labelled.Label
	}
	return record, err
}
