package cli

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
)

func valueCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "value",
		Short: "Read and write the value kept with a name",
		Long: "A name can keep up to 1 MiB. Anyone may read it; " +
			"while the name is locked, only its holder may change it.",
	}
	cmd.AddCommand(valueGetCommand(), valuePutCommand(), valueTouchCommand(), valueDeleteCommand())
	return cmd
}

type valueView struct {
	Data      string         `json:"data"`
	DataBytes []byte         `json:"data_base64,omitempty"`
	Tag       uint32         `json:"tag"`
	Version   output.Decimal `json:"version"`
	Expires   time.Time      `json:"expires,omitzero"`
}

func valueGetCommand() *cobra.Command {
	var stale staleFlag
	return stale.register(clientCommand(&cobra.Command{
		Use:     "get NAME",
		Short:   "Print a value: byte for byte, except to a terminal; exit 1 if there is none",
		Example: "  quorlock value get config.web > web.conf",
	}, 1, 1, func(c *call) error {
		v, err := c.client.Get(c.ctx, c.args[0], stale.option())
		if err != nil {
			return c.about("value", err)
		}
		if data := string(v.Data); c.json || output.IsTerminal(os.Stdout) {
			view := valueView{
				data, output.BytesIfBinary(data), v.Tag, output.Decimal(v.Version),
				v.Expires.UTC().Round(time.Millisecond),
			}
			return answer(c, view, output.Escape(strings.TrimSuffix(data, "\n"), "\n\t"))
		}
		_, err = c.out.Write(v.Data)
		return err
	}))
}

// changeFlags are the conditions on a change to a value.
type changeFlags struct {
	once    onceFlag
	cmd     *cobra.Command
	version uint64
	holding string
}

func (f *changeFlags) register(cmd *cobra.Command) *cobra.Command {
	f.cmd = cmd
	cmd.Flags().Uint64Var(&f.version, "if-version", 0, "exit 1 unless the value has this `version`")
	cmd.Flags().StringVar(&f.holding, "holding", "",
		"act as the holder of the saved lock on NAME that has this `secret`")
	return f.once.register(cmd)
}

func (f *changeFlags) options() []client.Option {
	if f.cmd.Flags().Changed("if-version") {
		return append(f.once.options(), client.IfVersion(f.version))
	}
	return f.once.options()
}

// hold takes over the saved hold, and fails if that has ended, even if the lock is free.
func (f *changeFlags) hold(c *call) (*client.Hold, error) {
	token, err := c.client.Saved(c.args[0], f.holding).Extend(c.ctx, takeOverTTL)
	if err != nil {
		return nil, explainNotHeld(err)
	}
	hold, err := c.client.TryLock(c.ctx, c.args[0], client.Saved(f.holding), client.TTL(takeOverTTL))
	if err == nil && hold.Token() != token {
		return nil, errors.Join(explainNotHeld(client.ErrNotHeld), hold.Unlock(c.ctx))
	}
	return hold, err
}

func printVersion(c *call, version uint64, err error) error {
	if err != nil {
		return c.about("value", err)
	}
	return answer(c, struct {
		Version output.Decimal `json:"version"`
	}{output.Decimal(version)}, output.Decimal(version).String())
}

func valuePutCommand() *cobra.Command {
	var change changeFlags
	var ttl time.Duration
	var tag uint32
	var ifAbsent, ifExists bool
	cmd := clientCommand(&cobra.Command{
		Use:   "put NAME [DATA]",
		Short: "Set a value to DATA or standard input, and print its version",
		Example: `  quorlock value put config.web < web.conf
  quorlock value put --if-absent --ttl 1h release.candidate v42`,
	}, 1, 2, func(c *call) error {
		if ifAbsent && ifExists {
			return errors.New("choose one of --if-absent and --if-exists")
		}
		data, err := c.data(1, locks.MaxValue)
		if err != nil {
			return err
		}
		opts := append(change.options(), client.TTL(ttl), client.Tag(tag))
		if ifAbsent {
			opts = append(opts, client.IfAbsent())
		}
		if ifExists {
			opts = append(opts, client.IfExists())
		}
		if change.holding == "" {
			version, err := c.client.Put(c.ctx, c.args[0], data, opts...)
			return printVersion(c, version, explainBusyValue(err))
		}
		hold, err := change.hold(c)
		if err != nil {
			return err
		}
		version, err := hold.Put(c.ctx, data, opts...)
		return printVersion(c, version, err)
	})
	durationVar(cmd.Flags(), &ttl, "ttl", "", 0, "delete the value after this long (default: never)")
	cmd.Flags().Uint32Var(&tag, "tag", 0, "a 32-bit `number` to keep beside the value")
	cmd.Flags().BoolVar(&ifAbsent, "if-absent", false, "exit 1 if there is a value")
	cmd.Flags().BoolVar(&ifExists, "if-exists", false, "exit 1 if there is no value")
	return change.register(cmd)
}

func explainBusyValue(err error) error {
	if errors.Is(err, client.ErrBusy) {
		return fmt.Errorf("%w; only its holder may change its value (see --holding)", err)
	}
	return err
}

func valueTouchCommand() *cobra.Command {
	var ttl time.Duration
	var cmd *cobra.Command
	cmd = clientCommand(&cobra.Command{
		Use:     "touch --ttl DURATION NAME",
		Short:   "Give a value a new TTL, and print its version",
		Example: "  quorlock value touch --ttl 1h release.candidate",
	}, 1, 1, func(c *call) error {
		if !cmd.Flags().Changed("ttl") {
			return errors.New("say for how long, with --ttl; 0 means for ever")
		}
		version, err := c.client.Touch(c.ctx, c.args[0], ttl)
		return printVersion(c, version, err)
	})
	durationVar(cmd.Flags(), &ttl, "ttl", "", 0, "delete the value after this long, or never if 0 (required)")
	return cmd
}

func valueDeleteCommand() *cobra.Command {
	var change changeFlags
	return change.register(clientCommand(&cobra.Command{
		Use:     "delete NAME",
		Short:   "Delete a value",
		Example: "  quorlock value delete config.web",
	}, 1, 1, func(c *call) error {
		if change.holding == "" {
			return c.done(c.about("value", explainBusyValue(c.client.Delete(c.ctx, c.args[0], change.options()...))))
		}
		hold, err := change.hold(c)
		if err != nil {
			return err
		}
		return c.done(c.about("value", hold.Delete(c.ctx, change.options()...)))
	}))
}
