package cluster

import (
	"context"
	"io"
	"time"

	"github.com/quorlock/quorlock/cluster/internal/readindex"
	"github.com/quorlock/quorlock/cluster/internal/recovery"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// ErrUnavailable means that this node cannot show that its view is current.
var ErrUnavailable = readindex.ErrUnavailable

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
	valid, state := make([]bool, len(holds)), n.raft.State()
	if confirmed, sure := n.reads.FreshWithin(allowance); sure {
		for i, h := range holds {
			verdict := state.CheckStale(h.Name, h.Token, confirmed)
			valid[i], sure = verdict == fsm.Held, sure && verdict != fsm.TooNew
		}
		if sure {
			return valid, nil
		}
	}
	if err := n.reads.Wait(ctx, len(holds)); err != nil {
		return nil, err
	}
	for i, h := range holds {
		valid[i] = state.Check(h.Name, h.Token) == fsm.Held // one that is too new even now was never granted
	}
	return valid, nil
}

// View returns the committed state, no staler than the allowance.
func (n *Node) View(ctx context.Context, allowance time.Duration) (*fsm.View, error) {
	if _, fresh := n.reads.FreshWithin(allowance); !fresh {
		if err := n.reads.Wait(ctx, 1); err != nil {
			return nil, err
		}
	}
	return n.raft.State().View(), nil
}

// Backup streams the committed state, with everything that was answered before
// the call. It holds the secrets of sessions and of detached holds. Any node
// that is in touch with a leader can, and it serves as usual meanwhile.
func (n *Node) Backup(ctx context.Context, to io.Writer) error {
	view, err := n.View(ctx, 0)
	if err != nil {
		return err
	}
	return recovery.WriteBackup(to, recovery.Header{Cluster: n.self.Get().Cluster, Taken: time.Now().UTC()}, view)
}
