package membership

import (
	"context"
	"iter"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/fsm"
)

// Progress is a node's answer to its leader.
type Progress struct {
	CaughtUp bool // it is a member, and has applied what the leader had
	Joining  bool
}

// progressMethod takes the leader's position. A read would not do: it waits out
// the fence, which is long after a restore.
const progressMethod peernet.Method[fsm.Position, Progress] = "Condition"

func (m *Manager) progress(leaders fsm.Position) (p Progress) {
	if m.cfg.Raft.Members().Has(m.id) {
		ctx, cancel := context.WithTimeout(m.ctx, progressWait)
		defer cancel()
		p.CaughtUp = m.cfg.Raft.AwaitApplied(ctx, leaders) == nil
	}
	p.Joining = m.cfg.Self.Get().Joining()
	return p
}

func (m *Manager) checkProgress(ctx context.Context, id identity.ID) (Progress, error) {
	if id == m.id {
		return Progress{CaughtUp: true, Joining: m.cfg.Self.Get().Joining()}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*m.cfg.Timeouts.Query())
	defer cancel()
	return m.askProgress(ctx, id, m.cfg.Raft.State().Summary().Position)
}

func (m *Manager) answers(ctx context.Context, id identity.ID) bool {
	_, err := m.checkProgress(ctx, id)
	return err == nil
}

func (m *Manager) caughtUp(ctx context.Context, id identity.ID) bool {
	p, err := m.checkProgress(ctx, id)
	return err == nil && p.CaughtUp
}

// askAll asks nodes at once, and yields their answers as they come.
func askAll(ctx context.Context, ids []identity.ID, ask func(context.Context, identity.ID) bool) iter.Seq2[identity.ID, bool] {
	type answer struct {
		from identity.ID
		yes  bool
	}
	answers := make(chan answer, len(ids))
	for _, id := range ids {
		go func() { answers <- answer{id, ask(ctx, id)} }()
	}
	return func(yield func(identity.ID, bool) bool) {
		for range ids {
			if a := <-answers; !yield(a.from, a.yes) {
				return
			}
		}
	}
}
