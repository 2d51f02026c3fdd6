package cli

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
)

func signalCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "signal",
		Short: "Send and receive messages that are not stored",
		Long:  "Signals reach those who listen at that moment: at most once, and in their sender's order.",
	}
	cmd.AddCommand(emitCommand(), listenCommand())
	return cmd
}

func emitCommand() *cobra.Command {
	return clientCommand(&cobra.Command{
		Use:     "emit CHANNEL [PAYLOAD]",
		Short:   "Send a payload, or standard input, and print how many got it",
		Example: "  quorlock signal emit deploys.web finished",
	}, 1, 2, func(c *call) error {
		payload, err := c.data(1, locks.MaxValue)
		if err != nil {
			return err
		}
		copies, err := c.client.Emit(c.ctx, c.args[0], payload)
		if err != nil {
			return err
		}
		return answer(c, struct {
			Copies int `json:"copies"`
		}{copies}, strconv.Itoa(copies))
	})
}

type signalView struct {
	Channel      string         `json:"channel"`
	ChannelBytes []byte         `json:"channel_base64,omitempty"`
	Payload      string         `json:"payload"`
	PayloadBytes []byte         `json:"payload_base64,omitempty"`
	Missed       output.Decimal `json:"missed,omitempty"`
	Interrupted  bool           `json:"interrupted,omitempty"`
}

func listenCommand() *cobra.Command {
	var group string
	var count countFlag
	cmd := clientCommand(&cobra.Command{
		Use:   "listen PATTERN...",
		Short: "Print signals as they come",
		Long: `Print signals as they come. ` +
			`In a pattern, "*" stands for one dotted part and a final ">" for one or more.`,
		Example: "  quorlock signal listen 'deploys.*'\n  quorlock signal listen --group workers --count 1 'jobs.>'",
	}, 1, locks.MaxKeys, func(c *call) error {
		l, err := c.client.Listen(c.ctx, c.args[0], group)
		if err != nil {
			return err
		}
		defer l.Close()
		for _, pattern := range c.args[1:] {
			if err := l.Add(c.ctx, pattern, group); err != nil {
				return err
			}
		}
		subscribed("listening")
		for err == nil && count.more() {
			var s client.Signal
			s, err = l.Next(c.ctx)
			if err == nil {
				err = printSignal(c, s)
				if s.Channel != "" {
					count.seen++
				}
			}
			err = warnIfUnavailable(c, err)
		}
		return err
	})
	cmd.Flags().StringVar(&group, "group", "", "take turns with the other listeners that give this `name`")
	return count.register(cmd)
}

func printSignal(c *call, s client.Signal) error {
	if s.Missed > 0 && !c.json {
		output.Warn(fmt.Sprintf("missed %d signals by reading too slowly", s.Missed))
	}
	if s.Interrupted && !c.json {
		output.Warn("reconnected; signals may have been missed")
	}
	payload := string(s.Payload)
	view := signalView{
		s.Channel, output.BytesIfBinary(s.Channel), payload, output.BytesIfBinary(payload), output.Decimal(s.Missed),
		s.Interrupted,
	}
	return answer(c, view, strings.TrimSpace(output.Safe(s.Channel)+" "+output.Safe(payload)))
}
