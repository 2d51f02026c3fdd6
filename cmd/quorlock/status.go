package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/rpc/client"
)

type statusView struct {
	Leader   string       `json:"leader"`
	Cluster  string       `json:"cluster"`
	Term     decimal      `json:"term"`
	Sessions int          `json:"sessions"`
	Holds    int          `json:"holds"`
	Waiters  int          `json:"waiters"`
	Nodes    []statusNode `json:"nodes"`
}

type statusNode struct {
	ID          string  `json:"id"`
	Role        string  `json:"role"`  // leader, follower or non-voter
	State       string  `json:"state"` // serving, not serving or unreachable
	ClientAddr  string  `json:"client_addr"`
	ClusterAddr string  `json:"cluster_addr"`
	HTTPAddr    string  `json:"http_addr"`
	Epoch       decimal `json:"epoch"`
	Batch       decimal `json:"batch"`
	Digest      decimal `json:"digest"`
	Version     string  `json:"version"` // empty if it is not known
}

func statusCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:   "status",
		Short: "Show the nodes and their leader; exit 69 if there is none",
		Long: `Show the nodes and their leader, or exit 69 if there is none.

Every node is asked, once. It is "serving" if it can answer an exact read, which takes a
leader with a quorum. APPLIED is the epoch and batch that its copy of the state has reached.`,
		Example: "  quorlock status\n  quorlock status --json | jq -r .leader",
	}, 0, 0, func(c *call) error {
		view, verdict := surveyCluster(c).view()
		if c.json {
			return cmp.Or(printJSON(c.out, view), verdict)
		}
		if len(view.Nodes) == 0 {
			return verdict
		}
		fmt.Fprintf(c.out, "cluster %s: leader %s, term %d, %s, %s, %s\n\n",
			safe(view.Cluster), cmp.Or(safe(view.Leader), "none"), view.Term,
			counted(view.Sessions, "session"), counted(view.Holds, "hold"), counted(view.Waiters, "waiter"))
		t := newTable(c.out, "NODE", "ROLE", "STATE", "APPLIED", "CLIENTS", "CLUSTER", "HTTP", "VERSION")
		for _, n := range view.Nodes {
			applied := ""
			if n.Epoch != 0 {
				applied = fmt.Sprintf("%d.%d", n.Epoch, n.Batch)
			}
			t.row(n.ID, n.Role, n.State, applied, n.ClientAddr, n.ClusterAddr, n.HTTPAddr, cmp.Or(n.Version, "unknown"))
		}
		return cmp.Or(t.flush(), verdict)
	})
}

// nodeAnswer is what one node said of itself.
type nodeAnswer struct {
	client.Status
	serving bool
	err     error
}

// statusSurvey has the nodes' answers by address.
type statusSurvey map[string]nodeAnswer

// surveyCluster asks the servers named, and the members that they name, all at once.
func surveyCluster(c *call) statusSurvey {
	survey := statusSurvey{}
	var mu sync.Mutex
	var asking sync.WaitGroup
	var ask func(addr string)
	ask = func(addr string) {
		mu.Lock()
		defer mu.Unlock()
		if _, asked := survey[addr]; asked || addr == "" {
			return
		}
		survey[addr] = nodeAnswer{}
		asking.Go(func() {
			answer := questionNode(c, addr, ask)
			mu.Lock()
			defer mu.Unlock()
			survey[addr] = answer
		})
	}
	for _, addr := range c.cfg.Servers {
		ask(addr)
	}
	asking.Wait()
	return survey
}

func questionNode(c *call, addr string, meet func(addr string)) (a nodeAnswer) {
	node, err := c.askOnly(addr)
	if err != nil {
		return nodeAnswer{err: err}
	}
	defer func() { _ = node.Close() }()
	if a.Status, a.err = node.Status(c.ctx); a.err != nil {
		return a
	}
	for _, m := range a.Members {
		meet(m.ClientAddr)
	}
	// A node goes on naming a leader that has just died, so its word is put to
	// the test. A credential that may not read the name has to take that word.
	_, err = node.Validate(c.ctx, "status", 1)
	a.serving = !errors.Is(err, client.ErrUnavailable)
	if a.Status, a.err = node.Status(c.ctx); a.Leader == "" {
		a.serving = false
	}
	return a
}

// view merges the answers, and says why if there is no leader.
func (s statusSurvey) view() (statusView, error) {
	var best nodeAnswer
	var problems []error
	byID := map[string]nodeAnswer{}
	for _, addr := range slices.Sorted(maps.Keys(s)) {
		a := s[addr]
		if a.err != nil {
			problems = append(problems, a.err)
			continue
		}
		if a.Cluster != "" && best.Cluster != "" && a.Cluster != best.Cluster {
			return statusView{Nodes: []statusNode{}}, fmt.Errorf("%s is in cluster %s, but others are in %s", addr, a.Cluster, best.Cluster)
		}
		if byID[a.Node] = a; best.Node == "" || (a.serving && !best.serving) || (a.serving == best.serving && a.Term > best.Term) {
			best = a
		}
	}
	v := statusView{"", best.Cluster, decimal(best.Term), best.Sessions, best.Holds, best.Waiters, []statusNode{}}
	if best.serving {
		v.Leader = best.Leader
	}
	for _, m := range best.Members {
		a, reached := byID[m.ID]
		n := statusNode{m.ID, "follower", "unreachable", m.ClientAddr, m.ClusterAddr, m.HTTPAddr, decimal(a.Epoch), decimal(a.Batch), decimal(a.Digest), m.Version}
		if m.ID == v.Leader {
			n.Role = "leader"
		} else if !m.Voter {
			n.Role = "non-voter"
		}
		if a.serving {
			n.State = "serving"
		} else if reached {
			n.State = "not serving"
		}
		v.Nodes = append(v.Nodes, n)
	}
	slices.SortFunc(v.Nodes, func(a, b statusNode) int { return strings.Compare(a.ID, b.ID) })
	switch {
	case v.Leader != "":
		return v, nil
	case len(byID) == 0:
		return v, errors.Join(problems...)
	case best.Cluster == "":
		return v, exitError{exitUnavailable, errors.New("no leader: the node has not joined a cluster yet; see its log")}
	}
	return v, exitError{exitUnavailable, fmt.Errorf("no leader: reached %d of %d nodes; a majority must run and reach each other", len(byID), len(v.Nodes))}
}
