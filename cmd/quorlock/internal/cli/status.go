package cli

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/rpc/client"
)

type statusView struct {
	Leader   string           `json:"leader"`
	Health   client.Condition `json:"health"`
	Reason   string           `json:"reason,omitempty"`
	HoldOff  int64            `json:"hold_off_ms,omitempty"`
	Cluster  string           `json:"cluster"`
	Term     output.Decimal   `json:"term"`
	Sessions int              `json:"sessions"`
	Holds    int              `json:"holds"`
	Waiters  int              `json:"waiters"`
	Nodes    []statusNode     `json:"nodes"`
}

type statusNode struct {
	ID          string           `json:"id"`
	Role        string           `json:"role"`  // leader, follower or non-voter
	State       string           `json:"state"` // serving, not serving or unreachable
	Health      client.Condition `json:"health"`
	Reason      string           `json:"reason,omitempty"`
	ClientAddr  string           `json:"client_addr"`
	ClusterAddr string           `json:"cluster_addr"`
	HTTPAddr    string           `json:"http_addr"`
	Epoch       output.Decimal   `json:"epoch"`
	Batch       output.Decimal   `json:"batch"`
	Digest      output.Decimal   `json:"digest"`
	Version     string           `json:"version"` // empty if it is not known
}

func statusCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:   "status",
		Short: "Show the nodes and their leader; exit 69 if it is missing or holds off",
		Long: `Show the nodes and their leader, and why the cluster grants nothing if that is so.
Exit 69 if there is no leader, or if it still waits for earlier leases to run out.

Every node is asked, once. It is "serving" if it can answer an exact read, which takes a
leader with a quorum. APPLIED is the epoch and batch that its copy of the state has reached.`,
		Example: "  quorlock status\n  quorlock status --json | jq -r .leader",
	}, 0, 0, func(c *call) error {
		h, err := c.client.Health(c.ctx)
		view, statusErr := statusViewOf(h), cmp.Or(err, unavailability(h))
		if c.json {
			return cmp.Or(output.JSON(c.out, view), statusErr)
		}
		if len(view.Nodes) == 0 {
			return statusErr
		}
		fmt.Fprintf(c.out, "cluster %s: leader %s, term %d, %s, %s, %s\n\n",
			output.Safe(view.Cluster), cmp.Or(output.Safe(view.Leader), "none"), view.Term,
			output.Count(view.Sessions, "session"), output.Count(view.Holds, "hold"),
			output.Count(view.Waiters, "waiter"))
		t := output.NewTable(c.out, "NODE", "ROLE", "STATE", "APPLIED", "CLIENTS", "CLUSTER", "HTTP", "VERSION")
		for _, n := range view.Nodes {
			applied := ""
			if n.Epoch != 0 {
				applied = fmt.Sprintf("%d.%d", n.Epoch, n.Batch)
			}
			t.Row(n.ID, n.Role, n.State, applied, n.ClientAddr, n.ClusterAddr, n.HTTPAddr, cmp.Or(n.Version, "unknown"))
		}
		err = t.Flush()
		explainNodes(h)
		if h.Condition == client.HealthFull {
			output.Warn(h.Reason)
		}
		return cmp.Or(err, statusErr)
	})
}

// unavailability returns the error of a cluster that answers no read. A full cluster still answers reads.
func unavailability(h client.Health) error {
	if h.Condition == client.HealthOK || h.Condition == client.HealthFull {
		return nil
	}
	return exit.With(exit.Unavailable, errors.New(h.Reason))
}

// explainNodes says what is wrong with each node, unless that is only the leader's hold-off.
func explainNodes(h client.Health) {
	for _, n := range h.Nodes {
		if n.Reason != "" && n.Condition != client.HealthHoldingOff {
			output.Warn(n.ID + ": " + n.Reason)
		}
	}
}

func statusViewOf(h client.Health) statusView {
	s := h.Status
	v := statusView{
		Leader: s.Leader, Health: cmp.Or(h.Condition, client.HealthUnreachable), Reason: h.Reason,
		HoldOff: h.HoldOff.Milliseconds(), Cluster: s.Cluster, Term: output.Decimal(s.Term),
		Sessions: s.Sessions, Holds: s.Holds, Waiters: s.Waiters, Nodes: []statusNode{},
	}
	for _, m := range h.Nodes {
		n := statusNode{
			ID: m.ID, Role: "follower", State: "not serving", Health: m.Condition, Reason: m.Reason,
			ClientAddr: m.ClientAddr, ClusterAddr: m.ClusterAddr, HTTPAddr: m.HTTPAddr,
			Epoch: output.Decimal(m.Epoch), Batch: output.Decimal(m.Batch), Digest: output.Decimal(m.Digest),
			Version: m.Version,
		}
		if m.ID == s.Leader {
			n.Role = "leader"
		} else if !m.Voter {
			n.Role = "non-voter"
		}
		switch m.Condition {
		case client.HealthOK:
			n.State = "serving"
		case client.HealthUnreachable:
			n.State = "unreachable"
		}
		v.Nodes = append(v.Nodes, n)
	}
	return v
}
