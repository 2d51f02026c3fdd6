package locks

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// transactor is a session that makes transactions.
type transactor struct {
	*rig
	session *Session
	last    Request
}

func newTransactor(t *testing.T, limits Limits) *transactor {
	r := newRig(t, limits)
	return &transactor{rig: r, session: r.join()}
}

// start sends a transaction on names, which has commas between them.
func (x *transactor) start(names string, steps ...Step) []output {
	x.last = Request{Op: OpTransact, ID: x.last.ID + 1, Names: strings.Split(names, ","), Data: EncodeSteps(steps)}
	return x.ask(x.session, x.last)
}

// expect runs a transaction that must be answered with the status, and returns what it found.
func (x *transactor) expect(status Status, names string, steps ...Step) []Occupancy {
	heard := x.start(names, steps...)
	require.Len(x.t, heard, 1)
	require.Equal(x.t, status, heard[0].Status, heard[0].Detail)
	if status != Invalid {
		require.Equal(x.t, AfterCommit, heard[0].Timing)
	}
	found, _ := ParseObservation(heard[0].Data, len(steps))
	return found.Names
}

func (x *transactor) hold(name, label string, ttl time.Duration) Occupancy {
	return x.expect(OK, name, Step{Change: Grant, Label: label, TTL: ttl})[0]
}

func TestATransactionChangesAllItsNamesOrNone(t *testing.T) {
	x := newTransactor(t, Limits{})
	a := x.hold("a", "first", time.Minute)
	take := Step{Change: Grant, Label: "second"}

	found := x.expect(Mismatch, "b,a", take, take)
	require.Equal(t, []Occupancy{{}, {HeldUnowned, a.Token, Time(time.Minute), "first"}}, found)

	// A name that is only read counts too, whether it was taken for free or for held.
	x.expect(Mismatch, "b,a", take, Step{})
	x.expect(Mismatch, "b,c", take, Step{Expect: a})
	extended := x.expect(OK, "a", Step{Expect: a, Change: SetTTL, TTL: time.Hour})[0]
	x.expect(Mismatch, "b,a", take, Step{Expect: a})
	require.Equal(t, a.Token, extended.Token)

	found = x.expect(OK, "b,a", take, Step{Expect: extended, Change: GrantKeepingDeadline, Label: "second"})
	require.Greater(t, found[1].Token, a.Token)
	require.Equal(t, []Time{Forever, Time(time.Hour)}, []Time{found[0].Deadline, found[1].Deadline})
	x.expect(Mismatch, "a", Step{Expect: extended, Change: Remove})
	x.cut()
	x.checkReload()
}

func TestUnownedHoldsAndClaimsExcludeEachOther(t *testing.T) {
	x := newTransactor(t, Limits{})
	other := x.join()
	x.ask(other, Request{Op: OpAcquire, ID: 1, Flags: Fast | Shared, Names: []string{"read"}})
	x.hold("set", "v", 0)
	require.Equal(t, Busy, x.ask(other, Request{Op: OpAcquire, ID: 2, Names: []string{"set"}})[0].Status)
	x.ask(other, Request{Op: OpAcquire, ID: 3, Wait: WaitForever, Names: []string{"set", "awaited"}})

	for _, name := range []string{"read", "awaited"} {
		claimed := x.expect(Mismatch, name, Step{Change: Grant})[0]
		require.Equal(t, Occupancy{Use: Claimed}, claimed)
		for change := Grant; change <= Remove; change++ {
			x.expect(Invalid, name, Step{Expect: claimed, Change: change})
		}
	}
}

func TestARemovedHoldPassesOnOnlyOnceThatHasCommitted(t *testing.T) {
	x := newTransactor(t, Limits{})
	waiter := x.join()
	held := x.hold("k", "v", 0)
	x.commit()
	x.ask(waiter, Request{Op: OpAcquire, ID: 1, Flags: Fast, Wait: WaitForever, Names: []string{"k"}})
	held = x.expect(OK, "k", Step{Expect: held, Change: Grant, Label: "w"})[0] // the waiter hears nothing
	x.expect(OK, "k", Step{Expect: held, Change: Remove})
	require.False(t, x.Urgent(), "the reply asks for the commit, which other clients may share")
	x.commit()
	require.Equal(t, Granted, x.take()[0].Status)
}

func TestATransactionWaitsForAnExpiryToCommit(t *testing.T) {
	x := newTransactor(t, Limits{})
	held := x.hold("k", "v", time.Minute)
	x.expect(OK, "k", Step{Expect: held, Change: SetTTL, TTL: time.Second})
	x.commit()
	x.Advance(Time(time.Second) - 1)
	x.expect(Mismatch, "k", Step{Change: Grant})
	x.Advance(Time(time.Second))
	require.Empty(t, x.start("k", Step{Change: Grant}))
	x.commit()
	require.Equal(t, OK, x.take()[0].Status)
}

func TestARetriedTransactionIsNotAppliedAgain(t *testing.T) {
	x := newTransactor(t, Limits{})
	x.hold("k", "v", 0)
	require.Len(t, x.Break("k", 0), 1) // so that what it expects is true again
	x.commit()

	x.failover()
	x.session = x.Find(x.session.id, "")
	x.attach(x.session, nil)
	x.ask(x.session, Request{Op: OpResume})
	require.Empty(t, x.ask(x.session, x.last), "it waits for the fence")
	x.unfence()
	require.Equal(t, OK, x.take()[0].Status)
	x.expect(OK, "k", Step{})
}

func TestAnUnownedHoldOutlivesItsSessionAndItsLeader(t *testing.T) {
	x := newTransactor(t, Limits{})
	held := x.hold("k", "v", time.Minute)
	x.Close(x.session)
	x.commit()
	x.failover()
	x.unfence()
	x.session = x.join()
	held.Label = "v"
	require.Equal(t, held, x.expect(Mismatch, "k", Step{})[0])
}

func TestAtALimitATransactionCanOnlyKeepOrShrink(t *testing.T) {
	x := newTransactor(t, Limits{Claims: 2, StateBytes: 1000})
	held := x.hold("a", "v", 0)
	x.expect(Full, "b,c", Step{Change: Grant}, Step{Change: Grant})
	x.SetStateSize(100, 0)
	x.expect(Full, "b", Step{Change: Grant})
	x.expect(Full, "a", Step{Expect: held, Change: Grant, Label: "longer"})
	held = x.expect(OK, "a", Step{Expect: held, Change: Grant, Label: "w"})[0]
	held = x.expect(OK, "a", Step{Expect: held, Change: SetTTL, TTL: time.Hour})[0]
	x.expect(OK, "a", Step{Expect: held, Change: Remove})
}

func TestATransactionKeepsToItsScope(t *testing.T) {
	x := newTransactor(t, Limits{})
	x.attach(x.session, Scope{"a"})
	x.ask(x.session, Request{Op: OpResume})
	require.Equal(t, Denied, x.start("a,b", Step{}, Step{})[0].Status)
}

func FuzzTransaction(f *testing.F) {
	held := Occupancy{Use: HeldUnowned, Token: 2, Deadline: Forever}
	for change := Unchanged; change <= Remove+1; change++ {
		f.Add("a,b", EncodeSteps([]Step{{Expect: held, Change: change, TTL: 5}, {Change: Grant, Label: "v"}}))
		f.Add("a,a", EncodeSteps([]Step{{Expect: held, Change: change}, {Expect: held, Change: change}}))
		f.Add("b", EncodeSteps([]Step{{Change: change}}))
	}
	f.Fuzz(func(t *testing.T, names, data string) {
		x := newTransactor(t, Limits{})
		require.Equal(t, held, x.hold("a", "v", 0))
		x.commit()
		req := Request{Op: OpTransact, ID: 2, Names: strings.Split(names, ","), Data: data}
		require.Len(t, x.ask(x.session, req), 1)
		x.cut()
		x.checkReload()
	})
}
