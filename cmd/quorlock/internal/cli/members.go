package cli

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/rpc/client"
)

func membersCommand() *cobra.Command {
	cmd := listMembersCommand("members", "List and change the cluster's nodes")
	cmd.Long = `List and change the cluster's nodes.

A new node that is started with --join adds itself, and gets its vote once it has
caught up. A change that would leave the cluster without a quorum is refused.`
	cmd.Example = `  quorlock members
  quorlock members remove n3
  quorlock members add 10.0.0.3:21617
  quorlock members transfer n2`
	cmd.AddCommand(
		listMembersCommand("list", "List the nodes"),
		addMemberCommand(),
		changeMemberCommand("remove", "Take a node out for good, running or not", "is no longer a member",
			(*client.Client).RemoveMember),
		changeMemberCommand("demote", "Take a node's vote; it still answers reads", "has no vote",
			(*client.Client).DemoteMember),
		changeMemberCommand("promote", "Give a vote to a node that has caught up", "has a vote",
			(*client.Client).PromoteMember),
		transferCommand(),
	)
	return cmd
}

func addMemberCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:   "add CLUSTER-ADDRESS",
		Short: "Add a running node, such as one that was removed",
	}, 1, 1, func(c *call) error {
		id, err := c.client.AddMember(c.ctx, c.args[0])
		if err != nil {
			return err
		}
		return answer(c, struct {
			ID string `json:"id"`
		}{id}, output.Safe(id)+" is a member; a new member gets its vote once it has caught up")
	})
}

func changeMemberCommand(
	verb, short, result string, change func(*client.Client, context.Context, string) error,
) *cobra.Command {
	cmd := &cobra.Command{Use: verb + " ID", Short: short, Annotations: takesMember}
	return clientCommand(cmd, 1, 1, func(c *call) error {
		return c.report(change(c.client, c.ctx, c.args[0]), c.args[0]+" "+result)
	})
}

func transferCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:         "transfer [ID]",
		Short:       "Make a node, or any other, the leader",
		Annotations: takesMember,
	}, 0, 1, func(c *call) error {
		return c.report(c.client.TransferLeadership(c.ctx, c.optional(0)),
			cmp.Or(c.optional(0), "another node")+" leads")
	})
}

type memberRow struct {
	ID          string           `json:"id"`
	Role        string           `json:"role"`
	State       string           `json:"state"`
	Health      client.Condition `json:"health"`
	Reason      string           `json:"reason,omitempty"`
	ClusterAddr string           `json:"cluster_addr"`
	ClientAddr  string           `json:"client_addr"`
	HTTPAddr    string           `json:"http_addr,omitempty"`
}

func listMembersCommand(use, short string) *cobra.Command {
	return clientCommand(&cobra.Command{Use: use, Short: short}, 0, 0, func(c *call) error {
		if _, err := c.client.Status(c.ctx); err != nil { // unlike Health, it waits for a node to answer
			return err
		}
		h, err := c.client.Health(c.ctx)
		if h.Condition == "" {
			return err
		}
		defer explainMembers(h, err)
		rows := make([]memberRow, len(h.Nodes))
		for i, n := range h.Nodes {
			rows[i] = memberRowOf(n, h.Status.Leader)
		}
		if c.json {
			return output.JSON(c.out, rows)
		}
		t := output.NewTable(c.out, "ID", "ROLE", "STATE", "CLUSTER ADDRESS", "CLIENT ADDRESS")
		for _, m := range rows {
			t.Row(m.ID, m.Role, m.State, m.ClusterAddr, m.ClientAddr)
		}
		return t.Flush()
	})
}

func explainMembers(h client.Health, mixed error) {
	explainNodes(h)
	if mixed != nil {
		output.Warn(mixed.Error())
	}
	if h.Reason != "" {
		output.Warn(h.Reason)
	}
	if h.Status.Leader == "" {
		output.Warn(h.Status.Node + " knows of no leader, so its list may be out of date")
	}
}

func memberRowOf(n client.NodeHealth, leader string) memberRow {
	row := memberRow{n.ID, "voter", "up", n.Condition, n.Reason, n.ClusterAddr, n.ClientAddr, n.HTTPAddr}
	if !n.Voter {
		row.Role = "non-voter"
	} else if n.ID == leader {
		row.Role = "leader"
	}
	// "silent" covers the time until gossip declares a node dead, which is long when most nodes are down.
	if !n.Alive {
		row.State = "down"
	} else if n.Condition == client.HealthUnreachable {
		row.State = "silent"
	}
	return row
}
