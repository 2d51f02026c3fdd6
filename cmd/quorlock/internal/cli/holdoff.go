package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/rpc/client"
)

// announceHoldOff tells the user, once, if a command waits for a leader that is
// holding off. It polls until ctx ends.
func announceHoldOff(ctx context.Context, c *client.Client) {
	tick := time.NewTicker(holdOffPollEvery)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		if left := c.HoldOff(); left > holdOffPollEvery {
			output.Warn(fmt.Sprintf("the leader grants nothing for another %v, until earlier leases have run out",
				left.Round(time.Second)))
			return
		}
	}
}

// explainTimeout returns the error of a request that had no answer in time. It asks
// about a hold-off, because a leader of the first release does not announce one.
func explainTimeout(ctx context.Context, c *client.Client, err error) error {
	if h, _ := c.Health(ctx); h.Condition == client.HealthHoldingOff { // a failure adds nothing to err
		return fmt.Errorf("%w: %s", client.ErrUnavailable, h.Reason)
	}
	if errors.Is(err, client.ErrUnavailable) {
		return err
	}
	return fmt.Errorf("%w: no leader answered in time", client.ErrUnavailable)
}
