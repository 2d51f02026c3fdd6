package datadir

import (
	"errors"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/fsm"
)

// Configuration returns a Raft configuration of the given voters. A member's
// Raft address is its ID.
func Configuration(voters ...identity.ID) (c raft.Configuration) {
	for _, id := range voters {
		c.Servers = append(c.Servers, raft.Server{ID: id, Address: raft.ServerAddress(id)})
	}
	return c
}

// Reseed makes a folder into that of a lone node with the given state, by putting
// a snapshot after all that was found there. The identity changes first. Until
// the snapshot names it the node is a member of nothing, so after a crash it
// can neither serve nor mislead its old peers.
func Reseed(dir string, found Contents, me identity.Record, view *fsm.View) (err error) {
	db, err := Open(dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	index, term := found.Last.Index+1, found.currentTerm+1
	db.SetTerm(term)
	if err := errors.Join(identity.Write(db, me), db.SaveTerm()); err != nil {
		return err
	}
	snapshots, err := OpenSnapshots(dir, hclog.NewNullLogger())
	if err != nil {
		return err
	}
	_, addresses := raft.NewInmemTransport("") // encodes them as the real one does
	sink, err := snapshots.Create(raft.SnapshotVersionMax, index, term, Configuration(me.ID), index, addresses)
	if err != nil {
		return err
	}
	if err := view.Snapshot(sink); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	if err := sink.Close(); err != nil {
		return err
	}
	return db.DeleteRange(0, index)
}
