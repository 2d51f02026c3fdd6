package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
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
		fmt.Fprintf(c.out, "cluster %s: leader %s, term %d, %d sessions, %d holds, %d waiters\n\n",
			safe(view.Cluster), cmp.Or(safe(view.Leader), "none"), view.Term, view.Sessions, view.Holds, view.Waiters)
		t := newTable(c.out, "NODE", "ROLE", "STATE", "APPLIED", "CLIENTS", "CLUSTER", "HTTP")
		for _, n := range view.Nodes {
			applied := ""
			if n.Epoch != 0 {
				applied = fmt.Sprintf("%d.%d", n.Epoch, n.Batch)
			}
			t.row(n.ID, n.Role, n.State, applied, n.ClientAddr, n.ClusterAddr, n.HTTPAddr)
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
		n := statusNode{m.ID, "follower", "unreachable", m.ClientAddr, m.ClusterAddr, m.HTTPAddr, decimal(a.Epoch), decimal(a.Batch), decimal(a.Digest)}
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

type statsView struct {
	Connections     int                           `json:"connections"`
	Sessions        int                           `json:"sessions"`
	Holds           int                           `json:"holds"`
	Waiters         int                           `json:"waiters"`
	Objects         int                           `json:"objects"`
	Values          int                           `json:"values"`
	ValueBytes      int                           `json:"value_bytes"`
	Expiries        decimal                       `json:"expiries"`
	SessionExpiries decimal                       `json:"session_expiries"`
	Outcomes        map[string]map[string]decimal `json:"outcomes"`
	Contended       []contentionView              `json:"contended"`
	Subscriptions   []subscriptionView            `json:"subscriptions"`
}

type contentionView struct {
	Name      string  `json:"name"`
	NameBytes []byte  `json:"name_base64,omitempty"`
	Count     decimal `json:"count"`
}

type subscriptionView struct {
	Pattern   string `json:"pattern"`
	Group     string `json:"group"`
	Listeners int    `json:"listeners"`
}

func statsCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:     "stats",
		Short:   "Show the leader's counts, which start from zero with every leader",
		Example: "  quorlock stats\n  quorlock stats --json | jq .contended",
	}, 0, 0, func(c *call) error {
		s, err := c.client.Stats(c.ctx)
		if err != nil {
			return err
		}
		if c.json {
			return printJSON(c.out, viewStats(s))
		}
		return printStats(c, viewStats(s))
	})
}

func viewStats(s client.Stats) statsView {
	v := statsView{
		s.Connections, s.Sessions, s.Holds, s.Waiters, s.Objects, s.Values, s.ValueBytes, decimal(s.Expiries), decimal(s.SessionExpiries),
		map[string]map[string]decimal{}, []contentionView{}, []subscriptionView{},
	}
	for op, outcomes := range s.Outcomes {
		v.Outcomes[op] = map[string]decimal{}
		for outcome, n := range outcomes {
			v.Outcomes[op][outcome] = decimal(n)
		}
	}
	for _, hot := range s.Contended {
		v.Contended = append(v.Contended, contentionView{hot.Name, unlessText(hot.Name), decimal(hot.Count)})
	}
	for _, sub := range s.Subscriptions {
		v.Subscriptions = append(v.Subscriptions, subscriptionView(sub))
	}
	return v
}

func printStats(c *call, v statsView) error {
	t, n := newTable(c.out), strconv.Itoa
	t.row("connections", n(v.Connections))
	t.row("sessions", n(v.Sessions))
	t.row("holds", n(v.Holds))
	t.row("waiters", n(v.Waiters))
	t.row("objects", n(v.Objects))
	t.row("values", fmt.Sprintf("%d (%d bytes)", v.Values, v.ValueBytes))
	t.row("expired holds", v.Expiries.String())
	t.row("expired sessions", v.SessionExpiries.String())
	section := func(rows int, headers ...string) {
		if rows > 0 {
			t.row() // an empty line also starts the columns afresh
			t.row(headers...)
		}
	}
	section(len(v.Outcomes), "OPERATION", "OUTCOME", "COUNT")
	for _, op := range slices.Sorted(maps.Keys(v.Outcomes)) {
		for _, outcome := range slices.Sorted(maps.Keys(v.Outcomes[op])) {
			t.row(op, outcome, v.Outcomes[op][outcome].String())
		}
	}
	section(len(v.Contended), "MOST CONTENDED", "FOUND BUSY")
	for _, hot := range v.Contended {
		t.row(hot.Name, hot.Count.String())
	}
	section(len(v.Subscriptions), "PATTERN", "GROUP", "LISTENERS")
	for _, sub := range v.Subscriptions {
		t.row(sub.Pattern, sub.Group, n(sub.Listeners))
	}
	return t.flush()
}
