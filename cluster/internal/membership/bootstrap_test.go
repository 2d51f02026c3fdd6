package membership

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
)

// meet puts new nodes into gossip, and has them answer.
func (w *world) meet(expect int, ids string) {
	w.answering(ids, Progress{})
	for _, id := range strings.Fields(ids) {
		w.alive[identity.ID(id)] = identity.Peer{ID: identity.ID(id), Expect: expect}
	}
}

func TestWhoBootstraps(t *testing.T) {
	const three = "bootstrap [a/1 b/1 c/1], saved [a/1 b/1 c/1]"
	silent := func(w *world, seeds ...string) {
		w.cfg.Seeds, w.join = seeds, func(string) error { return errSilent }
	}
	member := identity.Peer{ID: "z/1", Cluster: "running"}
	for name, c := range map[string]struct {
		expect     int
		met        string
		also       func(*world)
		steps, why string
	}{
		"a lone node":              {expect: 1, steps: "bootstrap [a/1], saved [a/1]"},
		"the first of three":       {expect: 3, met: "b/1 c/1", steps: three},
		"the first of four":        {expect: 3, met: "b/1 c/1 d/1", steps: three},
		"the second of three":      {expect: 3, met: "0/1 b/1", why: "waiting for 0"},
		"too few":                  {expect: 3, met: "b/1", why: "met 2 of the 3"},
		"one name counts once":     {expect: 3, met: "b/1 b/2", why: "met 2 of the 3 nodes expected; two nodes have the id b"},
		"it only means to join":    {expect: 0, met: "b/1", why: "found no cluster to join"},
		"one expects another size": {expect: 3, met: "b/1", why: "; c expects 5", also: func(w *world) { w.meet(5, "c/1") }},
		"a cluster is in gossip": {expect: 3, met: "b/1 c/1", why: "cluster running has yet to add",
			also: func(w *world) { w.alive[member.ID] = member }},
		"a seed tells of a cluster": {expect: 3, met: "b/1 c/1", why: "cluster running has yet to add", also: func(w *world) {
			w.cfg.Seeds, w.join = []string{"z:1"}, func(string) error {
				w.alive[member.ID] = member
				return nil
			}
		}},
		"too few seeds are silent to be a cluster": {expect: 3, met: "b/1 c/1", steps: three,
			also: func(w *world) { silent(w, "x:1", "y:1") }},
		"the silent seeds could be a cluster": {expect: 3, met: "b/1 c/1", why: "no answer from x:1, y:1, z:1",
			also: func(w *world) { silent(w, "x:1", "y:1", "z:1") }},
		"one gives no reservation": {expect: 3, met: "b/1 c/1", why: errSilent.Error(),
			also: func(w *world) { delete(w.peers, "c/1") }},
		"it is reserved itself": {expect: 3, met: "b/1 c/1", why: "reserved by 0",
			also: func(w *world) { _ = w.reserve("0/1") }},
		"its name does not resolve": {expect: 1, why: "no such host",
			also: func(w *world) { w.unresolved = errors.New("no such host") }},
		"it has been dialled as its old self": {expect: 1, why: "cluster running has a member of this name",
			also: func(w *world) { _ = w.Admit(peernet.Greeting{From: member, To: "a/0", Kind: peernet.Raft}) }},
		"a cluster takes it while it gathers reservations": {expect: 2, met: "b/1", also: func(w *world) {
			w.askReserve = func(context.Context, identity.ID, identity.ID) (bool, error) {
				return false, w.Admit(peernet.Greeting{From: member, To: self, Kind: peernet.Raft})
			}
		}},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				w := newWorld(t, "", identity.Record{})
				w.cfg.Expect = c.expect
				w.meet(c.expect, "a/1 "+c.met)
				if c.also != nil {
					c.also(w)
				}
				requireError(t, w.tryBootstrap(), c.why)
				require.Equal(t, c.steps, w.takeSteps())
				require.Equal(t, c.why == "", w.cluster() != "")
			})
		})
	}
}

func TestALoneNodeListensForItsOldClusterBeforeItBootstraps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, "", identity.Record{})
		w.cfg.Expect = 1
		w.meet(1, "a/1")
		go w.Bootstrap()
		time.Sleep(loneWait - 1)
		require.Empty(t, w.takeSteps())
		time.Sleep(2 * time.Nanosecond)
		require.NotEmpty(t, w.takeSteps())
	})
}

func TestANodeHasOneReservationToGive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, "", identity.Record{})
		require.NoError(t, w.reserve("b/1"))
		time.Sleep(reservationLife / 2)
		require.NoError(t, w.reserve("b/1"), "a repeat renews it")
		time.Sleep(reservationLife - 1)
		require.ErrorContains(t, w.reserve("c/1"), "reserved by b")
		time.Sleep(time.Nanosecond)
		require.NoError(t, w.reserve("c/1"))

		require.NoError(t, w.adoptCluster("c", nil))
		require.ErrorContains(t, w.reserve("c/1"), "already belongs to a cluster")
	})
}

func TestWhichConnectionsANodeAdmits(t *testing.T) {
	for name, c := range map[string]struct {
		ours, theirs string
		to           identity.ID
		kind         peernet.Kind
		why, adopted string
	}{
		"a member's call":             {"c", "c", self, peernet.Calls, "", "c"},
		"a new node's gossip":         {"c", "", "", peernet.Gossip, "", "c"},
		"another cluster's gossip":    {"c", "d", "", peernet.Packets, `belongs to cluster "c", not "d"`, "c"},
		"another cluster's Raft":      {"c", "d", self, peernet.Raft, `belongs to cluster "c", not "d"`, "c"},
		"Raft from no cluster":        {"c", "", self, peernet.Raft, `belongs to cluster "c", not ""`, "c"},
		"Raft for whoever is there":   {"c", "c", "", peernet.Raft, "this is node a/1", "c"},
		"Raft for its old self":       {"", "c", "a/0", peernet.Raft, "this is node a/1", ""},
		"a new node, asked by Raft":   {"", "c", self, peernet.Raft, "", "c"},
		"a new node, asked otherwise": {"", "c", self, peernet.Calls, "", ""},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, "", identity.Record{Cluster: c.ours})
			requireError(t, w.Admit(peernet.Greeting{From: identity.Peer{Cluster: c.theirs}, To: c.to, Kind: c.kind}), c.why)
			require.Equal(t, c.adopted, w.cluster())
		})
	}
}

func TestWhoStopsForGoodWhenDialledAsItsOldSelf(t *testing.T) {
	lone := []identity.ID{self}
	for name, c := range map[string]struct {
		members string
		record  identity.Record
		stops   bool
	}{
		"it bootstrapped alone, here":  {"a/1", identity.Record{Cluster: "new", InitialMembers: lone, BootstrapAddr: "here:1"}, true},
		"it does not know where":       {"a/1", identity.Record{Cluster: "new", InitialMembers: lone}, true},
		"it has moved here since":      {"a/1", identity.Record{Cluster: "new", InitialMembers: lone, BootstrapAddr: "far:1"}, false},
		"others have joined it":        {"a/1 b/1", identity.Record{Cluster: "new", InitialMembers: lone}, false},
		"it was recovered":             {"a/1", identity.Record{Cluster: "new"}, false},
		"the caller is of its cluster": {"a/1", identity.Record{Cluster: "old", InitialMembers: lone}, false},
	} {
		w := newWorld(t, c.members, c.record)
		require.Error(t, w.Admit(peernet.Greeting{From: identity.Peer{Cluster: "old"}, To: "a/0", Kind: peernet.Raft}))
		require.Equal(t, c.stops, w.failure != nil, name)
		require.Equal(t, w.failure, CheckRecord(w.cfg.Self.Get()), name)
	}
}
