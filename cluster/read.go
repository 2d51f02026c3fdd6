package cluster

import (
	"context"
	"time"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// Hold is a token and the name that it was granted on.
type Hold struct {
	Name  string
	Token locks.Token
}

// Validate reports whether token is a current hold on name. With no allowance
// the answer is exact; with one, it was true no longer ago than that.
func (n *Node) Validate(ctx context.Context, name string, token locks.Token, allowance time.Duration) (bool, error) {
	valid, err := n.ValidateMany(ctx, []Hold{{name, token}}, allowance)
	return err == nil && valid[0], err
}

// ValidateMany is Validate for several holds at the cost of one.
func (n *Node) ValidateMany(ctx context.Context, holds []Hold, allowance time.Duration) ([]bool, error) {
	valid, state := make([]bool, len(holds)), n.machine.state
	if confirmed, sure := n.freshWithin(allowance); sure {
		for i, h := range holds {
			verdict := state.CheckStale(h.Name, h.Token, confirmed)
			valid[i], sure = verdict == fsm.Held, sure && verdict != fsm.TooNew
		}
		if sure {
			return valid, nil
		}
	}
	if err := n.catchUp(ctx, len(holds)); err != nil {
		return nil, err
	}
	for i, h := range holds {
		valid[i] = state.Check(h.Name, h.Token) == fsm.Held // one that is too new even now was never granted
	}
	return valid, nil
}

// View returns the committed state, no staler than the allowance.
func (n *Node) View(ctx context.Context, allowance time.Duration) (*fsm.View, error) {
	if _, fresh := n.freshWithin(allowance); !fresh {
		if err := n.catchUp(ctx, 1); err != nil {
			return nil, err
		}
	}
	return n.machine.state.View(), nil
}
