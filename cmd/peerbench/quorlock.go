package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/rpc/client"
)

// quorlock is three nodes with default settings, used in one way.
type quorlock struct {
	processes
	addrs, http, dirs []string
	auth              auth.Config // what the benchmark shows
	fast              bool
	transport         client.Transport
}

// startQuorlock gives each node the flags that extra returns for it, if that is not nil.
func startQuorlock(
	ctx context.Context, binary string, s site, c credentials, extra func(node int) []string,
) (q quorlock, err error) {
	peers, err1 := s.openPorts(ctx, 3, s.nodeTrip)
	clients, err2 := s.openPorts(ctx, 3, s.clientTrip)
	if err := errors.Join(err1, err2); err != nil {
		return q, err
	}
	q = quorlock{addrs: clients.advertised, http: freeAddrs(3), auth: c.admin, transport: client.TCP}
	for i := range 3 {
		id := fmt.Sprintf("n%d", i+1)
		q.dirs = append(q.dirs, filepath.Join(s.dir, "quorlock-"+id))
		argv := append([]string{binary, "server", "--id", id, "--data-dir", q.dirs[i], "--http", q.http[i],
			"--listen", clients.listen[i], "--advertise", clients.advertised[i],
			"--cluster-listen", peers.listen[i], "--cluster-advertise", peers.advertised[i],
			"--expect", "3", "--join", strings.Join(peers.advertised, ",")}, quorlockFlags(c.nodes[i])...)
		if extra != nil {
			argv = append(argv, extra(i)...)
		}
		p, err := s.spawn("quorlock-"+id, argv...)
		q.processes = append(q.processes, p)
		if err != nil {
			return q, err
		}
	}
	_, err = q.leader(ctx)
	return q, err
}

func (q quorlock) fastOver(t client.Transport) quorlock {
	q.fast, q.transport = true, t
	return q
}

func (q quorlock) label() string {
	if q.transport == client.SharedMemory {
		return "Quorlock, shared memory"
	}
	return "Quorlock, " + wire(q.auth.Token != "" || q.auth.CertFile != "")
}

func (q quorlock) guarantee() string {
	if q.fast {
		return "fast"
	}
	return "durable"
}

func (q quorlock) dial(ctx context.Context) (*client.Client, error) {
	return client.Dial(ctx, client.Config{Servers: q.addrs, Fast: q.fast, Transport: q.transport, Auth: q.auth})
}

func (q quorlock) connect(ctx context.Context) (connection, error) {
	c, err := q.dial(ctx)
	return quorlockConn{c}, err
}

func (q quorlock) status(ctx context.Context, i int) (client.Status, error) {
	c, err := client.Dial(ctx, client.Config{ReadFrom: q.addrs[i], Lazy: true, Auth: q.auth})
	if err != nil {
		return client.Status{}, err
	}
	defer func() { _ = c.Close() }()
	if _, err := c.Validate(ctx, "caught-up", 1); err != nil {
		return client.Status{}, err
	}
	return c.Status(ctx)
}

func (q quorlock) leader(ctx context.Context) (leader int, err error) {
	err = eventually(ctx, func(ctx context.Context) error {
		leader = -1
		for i := range q.addrs {
			s, err := q.status(ctx, i)
			if err != nil {
				return err
			}
			if s.Leader == s.Node {
				leader = i
			}
		}
		if leader < 0 {
			return errors.New("no leader")
		}
		return nil
	})
	return leader, err
}

func (q quorlock) follower(ctx context.Context) (func(context.Context) error, func(), error) {
	leader, err := q.leader(ctx)
	if err != nil {
		return nil, nil, err
	}
	c, err := client.Dial(ctx, client.Config{Servers: q.addrs, ReadFrom: q.addrs[(leader+1)%3], Auth: q.auth})
	if err != nil {
		return nil, nil, err
	}
	hold, err := c.Lock(ctx, "validated")
	return func(ctx context.Context) error {
		valid, err := c.Validate(ctx, "validated", hold.Token())
		if err == nil && !valid {
			err = errors.New("a held token was called invalid")
		}
		return err
	}, quorlockConn{c}.close, err
}

type quorlockConn struct{ *client.Client }

func (c quorlockConn) close() { _ = c.Close() }

func (c quorlockConn) locker(key string) func(context.Context, func()) error {
	return func(ctx context.Context, critical func()) error {
		hold, err := c.Lock(ctx, key)
		if err != nil {
			return err
		}
		critical()
		return hold.Unlock(ctx)
	}
}

func (c quorlockConn) batch(keys []string) func(context.Context) error {
	b, futures := c.Batch(), make([]*client.Future, len(keys))
	return func(ctx context.Context) error {
		for i, key := range keys {
			futures[i] = b.TryLock(key)
		}
		if err := b.Wait(ctx); err != nil {
			return err
		}
		for i, f := range futures {
			hold, err := f.Wait(ctx)
			if err != nil {
				return err
			}
			futures[i] = b.Unlock(hold)
		}
		if err := b.Wait(ctx); err != nil {
			return err
		}
		for _, f := range futures {
			if _, err := f.Wait(ctx); err != nil {
				return err
			}
		}
		return nil
	}
}
