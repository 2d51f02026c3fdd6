package membership

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/quorlock/quorlock/cluster/internal/identity"
)

// HandOver passes leadership to the named voter, or to any that has caught up if the name is empty.
func (m *Manager) HandOver(ctx context.Context, to string) error {
	if _, err := m.cfg.Leader.Leading(ctx); err != nil {
		return err
	}
	id, err := m.transferee(ctx, to)
	if err != nil {
		return err
	}
	return m.cfg.Leader.HandOver(ctx, id)
}

// Transfer is HandOver for an operator. It refuses a node that cannot lead, and
// does nothing if the named one already does.
func (m *Manager) Transfer(ctx context.Context, to string) error {
	if _, err := m.cfg.Leader.Leading(ctx); err != nil || to == m.name {
		return err
	}
	if _, err := m.named(to); err != nil && to != "" {
		return err
	}
	id, err := m.transferee(ctx, to)
	if err != nil {
		return refuse("%v", err)
	}
	return m.cfg.Leader.HandOver(ctx, id)
}

func (m *Manager) transferee(ctx context.Context, name string) (identity.ID, error) {
	candidates := slices.DeleteFunc(m.cfg.Raft.Members().Voters(), func(id identity.ID) bool {
		return id == m.id || (name != "" && identity.Name(id) != name)
	})
	for id, caughtUp := range askAll(ctx, candidates, m.caughtUp) {
		if caughtUp {
			return id, nil
		}
	}
	if name != "" {
		return "", fmt.Errorf("node %s is not another voter that has caught up", name)
	}
	return "", errors.New("no other voter has caught up")
}
