package cli

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/rpc/client"
)

type statsView struct {
	Connections     int                                  `json:"connections"`
	Sessions        int                                  `json:"sessions"`
	Holds           int                                  `json:"holds"`
	Waiters         int                                  `json:"waiters"`
	Objects         int                                  `json:"objects"`
	Values          int                                  `json:"values"`
	ValueBytes      int                                  `json:"value_bytes"`
	Expiries        output.Decimal                       `json:"expiries"`
	SessionExpiries output.Decimal                       `json:"session_expiries"`
	Outcomes        map[string]map[string]output.Decimal `json:"outcomes"`
	Contended       []contentionView                     `json:"contended"`
	Subscriptions   []subscriptionView                   `json:"subscriptions"`
}

type contentionView struct {
	Name      string         `json:"name"`
	NameBytes []byte         `json:"name_base64,omitempty"`
	Count     output.Decimal `json:"count"`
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
			return output.JSON(c.out, viewStats(s))
		}
		return printStats(c, viewStats(s))
	})
}

func viewStats(s client.Stats) statsView {
	v := statsView{
		s.Connections, s.Sessions, s.Holds, s.Waiters, s.Objects, s.Values, s.ValueBytes, output.Decimal(s.Expiries),
		output.Decimal(s.SessionExpiries),
		map[string]map[string]output.Decimal{}, []contentionView{}, []subscriptionView{},
	}
	for op, outcomes := range s.Outcomes {
		v.Outcomes[op] = map[string]output.Decimal{}
		for outcome, n := range outcomes {
			v.Outcomes[op][outcome] = output.Decimal(n)
		}
	}
	for _, hot := range s.Contended {
		v.Contended = append(v.Contended,
			contentionView{hot.Name, output.BytesIfBinary(hot.Name), output.Decimal(hot.Count)})
	}
	for _, sub := range s.Subscriptions {
		v.Subscriptions = append(v.Subscriptions, subscriptionView(sub))
	}
	return v
}

func printStats(c *call, v statsView) error {
	t, n := output.NewTable(c.out), strconv.Itoa
	t.Row("connections", n(v.Connections))
	t.Row("sessions", n(v.Sessions))
	t.Row("holds", n(v.Holds))
	t.Row("waiters", n(v.Waiters))
	t.Row("objects", n(v.Objects))
	t.Row("values", fmt.Sprintf("%d (%d bytes)", v.Values, v.ValueBytes))
	t.Row("expired holds", v.Expiries.String())
	t.Row("expired sessions", v.SessionExpiries.String())
	section := func(rows int, headers ...string) {
		if rows > 0 {
			t.Row() // an empty line also starts the columns afresh
			t.Row(headers...)
		}
	}
	section(len(v.Outcomes), "OPERATION", "OUTCOME", "COUNT")
	for _, op := range slices.Sorted(maps.Keys(v.Outcomes)) {
		for _, outcome := range slices.Sorted(maps.Keys(v.Outcomes[op])) {
			t.Row(op, outcome, v.Outcomes[op][outcome].String())
		}
	}
	section(len(v.Contended), "MOST CONTENDED", "FOUND BUSY")
	for _, hot := range v.Contended {
		t.Row(hot.Name, hot.Count.String())
	}
	section(len(v.Subscriptions), "PATTERN", "GROUP", "LISTENERS")
	for _, sub := range v.Subscriptions {
		t.Row(sub.Pattern, sub.Group, n(sub.Listeners))
	}
	return t.Flush()
}
