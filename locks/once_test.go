package locks

import (
	"testing"

	"github.com/stretchr/testify/require"
)

// In a rolling upgrade, a retry can meet the receipts of the first release.
func TestReceiptsOfTheFirstRelease(t *testing.T) {
	r := newRig(t, Limits{})
	s := r.join()
	r.commit()
	for _, record := range []*ResultRecord{
		{Receipt: "8 1 k refused", Status: Busy, Deadline: Forever},
		{Receipt: "8 session 1 written", Version: 77, Deadline: Forever},
	} {
		r.disk.records[record.Key()] = record
	}
	r.failover()
	r.unfence()
	s = r.Find(s.id, "")
	r.attach(s, nil)
	r.ask(s, Request{Op: OpResume})

	retried := r.ask(s, Request{Op: OpStore, ID: 1, Claim: noClaim, Flags: Unlock, Key: "written"})[0]
	require.Equal(t, Result{ID: 1, Version: 77}, retried.Result, "a holder's write is not made twice")

	afresh := Request{Op: OpStore, ID: 2, Names: []string{"k"}, Key: "refused"}
	first := r.ask(s, afresh)[0]
	require.Equal(t, OK, first.Status)
	r.commit()
	require.Equal(t, first, r.ask(s, afresh)[0])
}

// A client of the first release does not name the lock in a holder's write.
func TestARetriedReplaceFindsItsReceiptWithoutAName(t *testing.T) {
	r := newRig(t, Limits{})
	s := r.join()
	replace := Request{Op: OpStore, ID: 2, Claim: r.ask(s, acquire(1, "k"))[0].Claim, Flags: Unlock, Key: "job"}
	first := r.ask(s, replace)[0]
	require.Equal(t, OK, first.Status)
	require.Equal(t, first, r.ask(s, replace)[0])

	replace.ID = 3
	require.Equal(t, NotHeld, r.ask(s, replace)[0].Status, "another request does not get that answer")
}
