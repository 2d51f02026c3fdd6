package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
)

var errOtherCluster = errors.New("it belongs to cluster")

// nodeSet is what the client knows of the cluster's nodes.
type nodeSet struct {
	mu       sync.Mutex
	seeds    []string
	members  []string
	cluster  string
	problems map[string]error // by address: why the last attempt failed
}

// all returns every known address, the seeds first.
func (n *nodeSet) all() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	var addrs []string
	for _, addr := range slices.Concat(n.seeds, n.members) {
		if !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

// memberAddrs returns the addresses that the members advertise. The slice is never changed.
func (n *nodeSet) memberAddrs() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.members
}

func (n *nodeSet) clusterID() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.cluster
}

// learn takes a node's word on the members. The client stays with the first
// cluster that it meets: locks taken in another would exclude nobody.
func (n *nodeSet) learn(cluster string, members []string) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.cluster == "" {
		n.cluster = cluster
	}
	if cluster != "" && cluster != n.cluster {
		return fmt.Errorf("%w %s, and this client to %s", errOtherCluster, cluster, n.cluster)
	}
	if len(members) > 0 {
		n.members = members
	}
	return nil
}

func (n *nodeSet) report(addr string, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.problems == nil {
		n.problems = make(map[string]error)
	}
	n.problems[addr] = err
}

// reportFirst is report for a guess, which must not replace a finding.
func (n *nodeSet) reportFirst(addr string, err error) {
	n.mu.Lock()
	known := n.problems[addr] != nil
	n.mu.Unlock()
	if !known {
		n.report(addr, err)
	}
}

func (n *nodeSet) forgetProblems() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.problems = nil
}

// denial returns [ErrDenied] if the last attempts at most nodes failed over
// credentials, and otherwise nil.
func (n *nodeSet) denial() error {
	addrs := n.all()
	n.mu.Lock()
	defer n.mu.Unlock()
	refusing := slices.DeleteFunc(slices.Clone(addrs), func(addr string) bool { return !overCredentials(n.problems[addr]) })
	if len(refusing) <= len(addrs)/2 {
		return nil
	}
	return denied(refusing[0], n.problems[refusing[0]])
}

// explain says what is known of why there is no leader.
func (n *nodeSet) explain() error {
	if err := n.denial(); err != nil {
		return err
	}
	addrs := n.all()
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.problems) == 0 {
		return detailed(ErrUnavailable, "no answer from "+strings.Join(addrs, ", "))
	}
	notes := make([]string, len(addrs))
	for i, addr := range addrs {
		notes[i] = addr + ": " + brief(n.problems[addr])
	}
	return detailed(ErrUnavailable, "no leader found ("+strings.Join(notes, "; ")+")")
}

// brief leaves out what the net package repeats of the address.
func brief(err error) string {
	var call *os.SyscallError
	var op *net.OpError
	switch {
	case errors.As(err, new(*routeError)):
		return err.Error()
	case err == nil, errors.Is(err, context.DeadlineExceeded):
		return "no answer"
	case errors.As(err, &call):
		return call.Err.Error()
	case errors.As(err, &op):
		return op.Err.Error()
	default:
		return err.Error()
	}
}
