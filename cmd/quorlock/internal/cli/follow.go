package cli

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/rpc/client"
)

// countFlag ends a command that would otherwise print for ever.
type countFlag struct{ most, seen uint }

func (f *countFlag) register(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().UintVar(&f.most, "count", 0, "exit after this many (default: never)")
	return cmd
}

func (f *countFlag) more() bool { return f.most == 0 || f.seen < f.most }

// subscribed tells a person, or a script that waits for it, that nothing is missed from now on.
func subscribed(what string) { output.Warn(what) }

// warnIfUnavailable turns "unavailable" into a warning, because a stream outlasts a time with no leader.
func warnIfUnavailable(c *call, err error) error {
	if !errors.Is(err, client.ErrUnavailable) || c.ctx.Err() != nil {
		return err
	}
	output.Warn(err.Error() + "; still trying")
	return nil
}

type eventView struct {
	Time       time.Time      `json:"time"`
	Event      string         `json:"event"` // granted, released or gap
	Name       string         `json:"name,omitempty"`
	NameBytes  []byte         `json:"name_base64,omitempty"`
	Token      output.Decimal `json:"token,omitempty"`
	Label      string         `json:"label,omitempty"`
	LabelBytes []byte         `json:"label_base64,omitempty"`
}

func watchCommand() *cobra.Command {
	var prefix bool
	var count countFlag
	cmd := clientCommand(&cobra.Command{
		Use:   "watch [NAME]",
		Short: "Print grants and releases as they commit",
		Long: `Print grants and releases as they commit: of one lock, of a prefix, or with no name of all.

A line that says "gap" stands for events lost to a failover or to slow reading.`,
		Example:     "  quorlock watch jobs.backup\n  quorlock watch --prefix jobs. --json",
		Annotations: takesHeldName,
	}, 0, 1, func(c *call) error {
		watch := c.client.Watch
		if prefix || len(c.args) == 0 {
			watch = c.client.WatchPrefix
		}
		w, err := watch(c.ctx, c.optional(0))
		if err != nil {
			return err
		}
		defer w.Close()
		subscribed("watching")
		for err == nil && count.more() {
			var e client.Event
			e, err = w.Next(c.ctx)
			if err == nil {
				err = printEvent(c, e)
				if e.Name != "" {
					count.seen++
				}
			}
			err = warnIfUnavailable(c, err)
		}
		return err
	})
	cmd.Flags().BoolVar(&prefix, "prefix", false, "watch every lock whose name begins with NAME")
	return count.register(cmd)
}

func printEvent(c *call, e client.Event) error {
	now := time.Now()
	stamp, clock := now.UTC().Round(time.Millisecond), now.Format("15:04:05.000")
	if e.Gap {
		if err := answer(c, eventView{Time: stamp, Event: "gap"}, clock+"  gap"); err != nil || e.Name == "" {
			return err
		}
	}
	view := eventView{
		stamp, "released", e.Name, output.BytesIfBinary(e.Name), output.Decimal(e.Token), e.Label,
		output.BytesIfBinary(e.Label),
	}
	if e.Held {
		view.Event = "granted"
	}
	line := fmt.Sprintf("%s  %-8s  %s  %d  %s", clock, view.Event, output.Safe(e.Name), e.Token, output.Safe(e.Label))
	return answer(c, view, strings.TrimSpace(line))
}

type leaderView struct {
	Elected    bool           `json:"elected"`
	Value      string         `json:"value"`
	ValueBytes []byte         `json:"value_base64,omitempty"`
	Token      output.Decimal `json:"token,omitempty"`
}

func leaderCommand() *cobra.Command {
	var follow bool
	var count countFlag
	cmd := clientCommand(&cobra.Command{
		Use:   "leader ELECTION",
		Short: "Print who leads an application's election; exit 1 if nobody does",
		Long: `Print the value of an election's leader, or exit 1 if there is none.

An election is a lock, and its leader's value is the holder's label. So a candidate is
"run --label VALUE ELECTION -- COMMAND", and it resigns when the command ends.
For the leader of the cluster itself, see "status".`,
		Example: `  quorlock run --label "$(hostname):8080" scheduler -- ./scheduler &
  quorlock leader scheduler --follow`,
		Annotations: takesHeldName,
	}, 1, 1, func(c *call) error {
		observer, err := c.client.Observe(c.ctx, c.args[0])
		if err != nil {
			return err
		}
		defer observer.Close()
		for ; count.more(); count.seen++ {
			leader, err := observer.Next(c.ctx)
			for err != nil && count.seen > 0 && warnIfUnavailable(c, err) == nil {
				leader, err = observer.Next(c.ctx)
			}
			if err != nil {
				return err
			}
			view := leaderView{
				leader.Token != 0, leader.Value, output.BytesIfBinary(leader.Value), output.Decimal(leader.Token),
			}
			line := ""
			if view.Elected {
				line = cmp.Or(output.Safe(leader.Value), `""`)
			} else if follow {
				line = "-"
			}
			switch err := answer(c, view, line); {
			case err == nil && !follow && !view.Elected:
				return exit.ErrNo
			case err != nil, !follow:
				return err
			}
		}
		return nil
	})
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, `print each new leader too, and "-" for none`)
	return count.register(cmd)
}
