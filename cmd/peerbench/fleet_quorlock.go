package main

import (
	"context"
	"sync/atomic"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/rpc/client"
)

// quorlockHolder is a [fleetClient] of Quorlock.
type quorlockHolder struct {
	conn quorlockConn
	hold context.Context
}

func joinQuorlock(ctx context.Context, addrs []string, as auth.Config, name string) (fleetClient, heldLock, error) {
	c, err := client.Dial(ctx, client.Config{Servers: addrs, Transport: client.TCP, Auth: as, SessionTTL: sessionTTL})
	if err != nil {
		return nil, heldLock{}, err
	}
	hold, err := c.Lock(ctx, name)
	if err != nil {
		return nil, heldLock{}, err
	}
	// With the hold's context in use, even a moment's lapse is final.
	return quorlockHolder{quorlockConn{c}, hold.Context()}, heldLock{name, hold.Token()}, nil
}

func (h quorlockHolder) cycle(ctx context.Context, name string) error {
	return h.conn.locker(name)(ctx, func() {})
}

func (h quorlockHolder) lost() bool { return h.hold.Err() != nil }

func (q quorlock) clientAddrs() []string { return q.addrs }

// quorlockAdmin is an [administrator] of Quorlock.
type quorlockAdmin struct {
	quorlockConn
	transferee string
}

func (q quorlock) administer(ctx context.Context, leader int) (administrator, error) {
	c, err := client.Dial(ctx, client.Config{
		Servers: q.addrs, ReadFrom: q.addrs[(leader+1)%3], Transport: client.TCP, Auth: q.auth,
		Lazy: true, Timeout: serveWithin,
	})
	if err != nil {
		return nil, err
	}
	spared, err := c.Status(ctx)
	if err != nil {
		_ = c.Close()
		return nil, err
	}
	return quorlockAdmin{quorlockConn{c}, spared.Node}, nil
}

func (a quorlockAdmin) handOver(ctx context.Context) error {
	return a.TransferLeadership(ctx, a.transferee)
}

func (a quorlockAdmin) missing(ctx context.Context, holds []heldLock) (int, error) {
	// The client joins concurrent validations into few requests.
	const atOnce = 1024
	var count atomic.Int64
	err := inParallelBy(atOnce, len(holds), func(i int) error {
		valid, err := a.Validate(ctx, holds[i].Name, holds[i].Token)
		if !valid {
			count.Add(1)
		}
		return err
	})
	return int(count.Load()), err
}
