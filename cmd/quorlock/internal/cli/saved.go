package cli

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
)

type grantView struct {
	Token  output.Decimal `json:"token"`
	Secret string         `json:"secret,omitempty"`
}

func acquireCommand() *cobra.Command {
	var lock lockFlags
	var ttl time.Duration
	var secret string
	cmd := clientCommand(&cobra.Command{
		Use:   "acquire --ttl DURATION NAME...",
		Short: "Take a lock that outlives this command, and print its secret",
		Long: `Take a saved lock, for a script whose steps are separate processes, and print its secret.

The lock lasts for its TTL whatever becomes of this machine. Whoever has the secret can
extend or release it. --json prints the fencing token too, and so does "extend".`,
		Example: `  secret=$(quorlock acquire --ttl 10m deploy.prod) || exit
  quorlock extend --ttl 10m deploy.prod --secret "$secret" || exit
  quorlock release deploy.prod --secret "$secret"`,
	}, 1, locks.MaxKeys, func(c *call) (err error) {
		if err := lock.check(); err != nil {
			return err
		}
		if ttl == 0 {
			return errors.New("a saved lock needs a --ttl, or it could stay for ever")
		}
		secretIsNew := secret == ""
		if secretIsNew {
			secret = client.NewSecret()
		}
		if lock.label == "" { // its session, which names the host, ends with this command
			host, _ := os.Hostname()
			lock.label = userName() + "@" + host
		}
		// Connecting first tells a cluster that is down from a lock that is busy.
		c.cfg.Lazy = false
		session, err := client.Dial(c.ctx, c.cfg)
		if err != nil {
			return err
		}
		defer func() { closeAfter(session, err) }()
		hold, err := lock.take(c.ctx, session, c.cfg.Timeout, c.args, client.Saved(secret), client.TTL(ttl))
		if errors.Is(err, client.ErrBusy) {
			return exit.With(int(lock.busyStatus), err)
		} else if err != nil {
			return err
		}
		err = answer(c, grantView{output.Decimal(hold.Token()), secret}, output.Safe(secret))
		if err != nil && secretIsNew {
			return errors.Join(err, hold.Unlock(c.ctx)) // nobody else has the secret
		}
		return err
	})
	lock.register(cmd.Flags())
	durationVar(cmd.Flags(), &ttl, "ttl", "", 0, "how long the lock lasts unless it is extended (required)")
	// Not --secret: with QUORLOCK_SECRET exported, every acquire would take over that hold.
	cmd.Flags().StringVar(&secret, "use-secret", "",
		"use this `secret`, so that repeating the command returns the same hold")
	return cmd
}

// secretFlag names a saved hold.
type secretFlag struct{ secret string }

func (f *secretFlag) register(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().StringVar(&f.secret, "secret", "",
		`what "acquire" printed; QUORLOCK_SECRET keeps it out of ps (required)`)
	return cmd
}

func (f *secretFlag) saved(c *call) (client.SavedLock, error) {
	if f.secret == "" {
		return client.SavedLock{},
			errors.New(`give the secret that "acquire" printed, with --secret or QUORLOCK_SECRET`)
	}
	return c.client.Saved(c.args[0], f.secret), nil
}

func explainNotHeld(err error) error {
	if errors.Is(err, client.ErrNotHeld) {
		return fmt.Errorf("%w with that secret: it has expired, or been released or broken", client.ErrNotHeld)
	}
	return err
}

func extendCommand() *cobra.Command {
	var secret secretFlag
	var ttl time.Duration
	cmd := clientCommand(&cobra.Command{
		Use:         "extend --ttl DURATION --secret SECRET NAME",
		Short:       "Keep a saved lock for longer, and print its token",
		Example:     `  token=$(quorlock extend --ttl 10m deploy.prod --secret "$secret") || exit`,
		Annotations: takesHeldName,
	}, 1, 1, func(c *call) error {
		saved, err := secret.saved(c)
		if err != nil {
			return err
		}
		if ttl == 0 {
			return errors.New("say for how long, with --ttl")
		}
		token, err := saved.Extend(c.ctx, ttl)
		if err != nil {
			return explainNotHeld(err)
		}
		return answer(c, grantView{Token: output.Decimal(token)}, output.Decimal(token).String())
	})
	durationVar(cmd.Flags(), &ttl, "ttl", "", 0, "keep the lock for at least this long from now (required)")
	return secret.register(cmd)
}

func releaseCommand() *cobra.Command {
	var secret secretFlag
	var once onceFlag
	return once.register(secret.register(clientCommand(&cobra.Command{
		Use:         "release --secret SECRET NAME",
		Short:       "Release a saved lock",
		Example:     `  quorlock release deploy.prod --secret "$secret"`,
		Annotations: takesHeldName,
	}, 1, 1, func(c *call) error {
		saved, err := secret.saved(c)
		if err != nil {
			return err
		}
		return c.done(explainNotHeld(saved.Unlock(c.ctx, once.options()...)))
	})))
}
