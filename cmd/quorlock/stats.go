package main

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/rpc/client"
)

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
