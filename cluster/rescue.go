package cluster

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/quorlock/quorlock/cluster/internal/datadir"
	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/recovery"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// Rescue says how [Restore] and [Recover] make a new cluster of one node out of
// a state that may lack the old cluster's last changes. The old cluster must have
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
	found, err := datadir.Inspect(r.DataDir, nil)
	if found.Identity.ID != "" || errors.Is(err, fsm.ErrDamaged) {
		err = errors.New("it already has a node's data; move that away, or name another folder")
	}
	if err != nil {
		return Rescued{}, datadir.Explain(r.DataDir, err)
	}
	header, view, err := recovery.ReadBackup(backup)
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
	found, err := datadir.Inspect(r.DataDir, state)
	if _, missing := os.Stat(r.DataDir); missing != nil {
		return Rescued{}, missing
	}
	switch {
	case errors.Is(err, datadir.ErrInUse):
		err = fmt.Errorf("%w; stop the node first", err)
	case errors.Is(err, fsm.ErrDamaged):
		err = fmt.Errorf("%w; recover another node, or restore a backup", err)
	case err == nil && found.Last.Index == 0:
		err = errors.New("it has no cluster's state to recover")
	}
	if err != nil {
		return Rescued{}, fmt.Errorf("data folder %s: %w", r.DataDir, err)
	}
	report := Rescued{Node: identity.Name(found.Identity.ID), OldCluster: found.Identity.Cluster}
	report.Index, report.Term = found.Last.Index, found.Last.Term
	for _, m := range found.Members {
		report.Members = append(report.Members, identity.Name(m.ID))
	}
	slices.Sort(report.Members)
	return r.run(report, state.View(), found)
}

func (r Rescue) run(report Rescued, old *fsm.View, found datadir.Contents) (Rescued, error) {
	rebuilt, err := recovery.Rebuild(old, recovery.Options{Wait: r.Wait, Above: r.Above, Taken: report.Taken}, time.Now())
	if err != nil {
		return report, err
	}
	report.Sessions, report.Holds, report.Waiters, report.Kept = old.Sessions, old.Holds, old.Waiters, rebuilt.Kept
	report.LongestLease, report.Wait = rebuilt.LongestLease, rebuilt.Wait
	report.Barred, report.Floor = rebuilt.Placeholders, rebuilt.Floor
	if r.DryRun {
		return report, nil
	}
	report.Cluster = identity.Random()
	me := identity.Record{ID: identity.NewID(report.Node), Cluster: report.Cluster, Admitted: true}
	if err := datadir.Reseed(r.DataDir, found, me, rebuilt.View); err != nil {
		return report, fmt.Errorf("data folder %s: %w", r.DataDir, err)
	}
	return report, nil
}
