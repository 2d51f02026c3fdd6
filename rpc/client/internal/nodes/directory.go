package nodes

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/quorlock/quorlock/rpc/client/internal/errs"
)

// directory is what the client knows of the cluster's nodes.
type directory struct {
	mu       sync.Mutex
	seeds    []string
	members  []string
	cluster  string
	problems map[string]error // by address: why the last attempt failed
}

// all returns every known address, the seeds first.
func (d *directory) all() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	var addrs []string
	for _, addr := range slices.Concat(d.seeds, d.members) {
		if !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// memberAddrs returns the addresses that the members advertise. The slice is never changed.
func (d *directory) memberAddrs() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.members
}

func (d *directory) clusterID() string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.cluster
}

// learn records the members that a node has named. The client stays with the first
// cluster that it meets: locks taken in another would exclude nobody.
func (d *directory) learn(cluster string, members []string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.cluster == "" {
		d.cluster = cluster
	}
	if cluster != "" && cluster != d.cluster {
		return fmt.Errorf("%w %s, and this client to %s", errOtherCluster, cluster, d.cluster)
	}
	if len(members) > 0 {
		d.members = members
	}
	return nil
}

func (d *directory) report(addr string, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.problems == nil {
		d.problems = make(map[string]error)
	}
	d.problems[addr] = err
}

// reportFirst is report for an attempt that is merely slow. It keeps any earlier error, which says more.
func (d *directory) reportFirst(addr string, err error) {
	d.mu.Lock()
	known := d.problems[addr] != nil
	d.mu.Unlock()
	if !known {
		d.report(addr, err)
	}
}

// accepted forgets that the node at addr has refused the client's credential.
func (d *directory) accepted(addr string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if isAuthError(d.problems[addr]) {
		delete(d.problems, addr)
	}
}

func (d *directory) forgetProblems() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.problems = nil
}

// denial returns ErrDenied if the last attempts at most nodes failed over
// credentials, and otherwise nil. One node with a bad certificate is merely unavailable.
func (d *directory) denial() error {
	addrs := d.all()
	d.mu.Lock()
	defer d.mu.Unlock()
	refusing := slices.DeleteFunc(slices.Clone(addrs), func(addr string) bool {
		return !isAuthError(d.problems[addr])
	})
	if len(refusing) <= len(addrs)/2 {
		return nil
	}
	return denied(refusing[0], d.problems[refusing[0]])
}

// explain says what is known of why there is no leader.
func (d *directory) explain() error {
	if err := d.denial(); err != nil {
		return err
	}
	addrs := d.all()
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.problems) == 0 {
		return errs.Detailed(errs.ErrUnavailable, "no answer from "+strings.Join(addrs, ", "))
	}
	notes := make([]string, len(addrs))
	for i, addr := range addrs {
		notes[i] = addr + ": " + brief(d.problems[addr])
	}
	return errs.Detailed(errs.ErrUnavailable, "no leader found ("+strings.Join(notes, "; ")+")")
}
