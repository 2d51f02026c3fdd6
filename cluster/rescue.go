package cluster

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/fsync"
	"github.com/quorlock/quorlock/cluster/internal/logstore"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// Rescue says how [Restore] and [Recover] make a new cluster of one node out of
// a state that may lack the old cluster's last doings. The old cluster must have
// stopped, or lost its quorum for good, before the new one starts.
//
// The new cluster has a new id, so the old one's nodes and clients refuse it.
// It keeps values, objects, sequences and priorities, and no session, hold or waiter.
type Rescue struct {
	DataDir string
	// Wait is how long the new cluster grants nothing, so that whatever the old
	// one granted has run out. The default is the longest lease in the state,
	// and at least a minute. A name that is known to be held on a longer lease
	// stays locked for that long.
	Wait time.Duration
	// Above is a number that all tokens and sequences must exceed. It is needed
	// only when a clock is or was wrong: they start above Unix time in nanoseconds.
	Above locks.Token
	// DryRun checks and reports everything, and writes nothing.
	DryRun bool
}

// Rescued is what a rescue found, and what it made of that.
type Rescued struct {
	Node                string
	OldCluster, Cluster string
	Taken               time.Time // of a backup
	Members             []string  // of a recovered node's old cluster
	Index, Term         uint64    // of a recovered node's last entry: the highest term, then index, knows most

	Sessions, Holds, Waiters int           // ended
	Kept                     int           // other records
	LongestLease             time.Duration // among the sessions and holds
	Wait                     time.Duration
	Barred                   int // holds whose names stay locked beyond Wait
	Floor                    locks.Token
}

// Restore makes an empty data folder into that of a node with the given id,
// alone in a new cluster that has a backup's state.
func Restore(backup io.Reader, id string, r Rescue) (Rescued, error) {
	if _, err := (Config{ID: id, DataDir: r.DataDir}).complete(); err != nil {
		return Rescued{}, err
	}
	found, err := inspectFolder(r.DataDir, nil)
	if found.identity.ID != "" || errors.Is(err, fsm.ErrDamaged) {
		err = errors.New("it already has a node's data; move that away, or name another folder")
	}
	if err != nil {
		return Rescued{}, explainFolder(r.DataDir, err)
	}
	header, view, err := readBackup(backup)
	if err != nil {
		return Rescued{}, fmt.Errorf("backup: %w", err)
	}
	return r.run(Rescued{Node: id, OldCluster: header.Cluster, Taken: header.Taken}, view, found)
}

// Recover rewrites the data folder of a stopped node, whose cluster has lost its
// quorum for good, so that the node starts alone in a new cluster with all that
// it knew. If it is interrupted, run it again.
func Recover(r Rescue) (Rescued, error) {
	state := fsm.New()
	found, err := inspectFolder(r.DataDir, state)
	if _, missing := os.Stat(r.DataDir); missing != nil {
		return Rescued{}, missing
	}
	switch {
	case errors.Is(err, errFolderInUse):
		err = fmt.Errorf("%w; stop the node first", err)
	case errors.Is(err, fsm.ErrDamaged):
		err = fmt.Errorf("%w; recover another node, or restore a backup", err)
	case err == nil && found.index == 0:
		err = errors.New("it has no cluster's state to recover")
	}
	if err != nil {
		return Rescued{}, fmt.Errorf("data folder %s: %w", r.DataDir, err)
	}
	report := Rescued{Node: nameOf(found.identity.ID), OldCluster: found.identity.Cluster, Index: found.index, Term: found.term}
	for _, m := range found.members {
		report.Members = append(report.Members, nameOf(m.ID))
	}
	slices.Sort(report.Members)
	return r.run(report, state.View(), found)
}

func (r Rescue) run(report Rescued, old *fsm.View, found contents) (Rescued, error) {
	view, err := r.salvage(old, time.Now(), &report)
	if err != nil || r.DryRun {
		return report, err
	}
	db, err := openFolder(r.DataDir)
	if err == nil {
		report.Cluster = randomID()
		me := identity{ID: raft.ServerID(report.Node + "/" + randomID()), Cluster: report.Cluster, Admitted: true}
		err = errors.Join(refound(db, r.DataDir, me, view, found), db.Close())
	}
	if err != nil {
		return report, fmt.Errorf("data folder %s: %w", r.DataDir, err)
	}
	return report, nil
}

// refound puts a snapshot after whatever the folder had. The identity changes
// first: until the snapshot names it, the node is a member of nothing, and
// after a crash it can neither serve nor mislead its old peers.
func refound(db *logstore.Store, dir string, me identity, view *fsm.View, found contents) error {
	index, term := found.index+1, found.currentTerm+1
	if err := errors.Join(writeIdentity(db, me), db.SetUint64(currentTermKey, term)); err != nil {
		return err
	}
	snapshots, err := openSnapshots(dir, hclog.NewNullLogger(), fsync.Path)
	if err != nil {
		return err
	}
	alone := raft.Configuration{Servers: []raft.Server{{ID: me.ID, Address: raft.ServerAddress(me.ID)}}}
	_, addresses := raft.NewInmemTransport("") // encodes them as the real one does
	sink, err := snapshots.Create(raft.SnapshotVersionMax, index, term, alone, index, addresses)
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
