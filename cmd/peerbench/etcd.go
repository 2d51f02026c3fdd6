package main

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
	"go.uber.org/zap"

	"github.com/quorlock/quorlock/cluster/auth"
)

// etcd is three nodes with default timers and real fsyncs.
type etcd struct {
	processes
	addrs []string
	auth  auth.Config // what the benchmark shows
}

func startEtcd(ctx context.Context, s site, c credentials) (e etcd, err error) {
	binary, err := exec.LookPath("etcd")
	if err != nil {
		return e, notInstalled("etcd-server")
	}
	peers, err1 := s.openPorts(ctx, 3, s.nodeTrip)
	clients, err2 := s.openPorts(ctx, 3, s.clientTrip)
	if err := errors.Join(err1, err2); err != nil {
		return e, err
	}
	e.addrs, e.auth = clients.advertised, c.admin
	scheme := "http://"
	if e.auth.CertFile != "" {
		scheme = "https://"
	}
	var members []string
	for i, peer := range peers.advertised {
		members = append(members, fmt.Sprintf("e%d=%s", i+1, scheme+peer))
	}
	for i, peer := range peers.advertised {
		name := fmt.Sprintf("e%d", i+1)
		argv := []string{binary, "--name", name, "--data-dir", filepath.Join(s.dir, "etcd-"+name),
			"--listen-client-urls", scheme + clients.listen[i], "--advertise-client-urls", scheme + e.addrs[i],
			"--listen-peer-urls", scheme + peers.listen[i], "--initial-advertise-peer-urls", scheme + peer,
			"--initial-cluster", strings.Join(members, ","), "--logger", "zap", "--log-level", "error"}
		p, err := s.spawn("etcd-"+name, append(argv, etcdFlags(c.nodes[i])...)...)
		e.processes = append(e.processes, p)
		if err != nil {
			return e, err
		}
	}
	_, err = e.leader(ctx)
	return e, err
}

func (e etcd) label() string   { return "etcd, " + wire(e.auth.CertFile != "") }
func (etcd) guarantee() string { return "durable" }

func etcdConfig(as auth.Config, addrs []string) (clientv3.Config, error) {
	secured, err := clientTLS(as)
	return clientv3.Config{Endpoints: addrs, TLS: secured, Logger: zap.NewNop()}, err
}

func (e etcd) dial(addrs ...string) (*clientv3.Client, error) {
	cfg, err := etcdConfig(e.auth, addrs)
	if err != nil {
		return nil, err
	}
	return clientv3.New(cfg)
}

func (e etcd) leader(ctx context.Context) (leader int, err error) {
	c, err := e.dial(e.addrs...)
	if err != nil {
		return 0, err
	}
	defer func() { _ = c.Close() }()
	err = eventually(ctx, func(ctx context.Context) error {
		leader = -1
		for i, addr := range e.addrs {
			s, err := c.Status(ctx, addr)
			if err != nil || s.Leader == 0 {
				return errors.Join(errors.New("etcd has no leader"), err)
			}
			if s.Leader == s.Header.MemberId {
				leader = i
			}
		}
		if leader < 0 {
			return errors.New("etcd has no leader")
		}
		return nil
	})
	return leader, err
}

// connect goes straight to the leader, which spares etcd a hop.
func (e etcd) connect(ctx context.Context) (connection, error) {
	leader, err := e.leader(ctx)
	if err != nil {
		return nil, err
	}
	return e.connectTo(e.addrs[leader])
}

// survivor is a client of the nodes that a failover will spare, so that it
// loses no time on the one that fails.
func (e etcd) survivor(_ context.Context, doomed int) (connection, error) {
	return e.connectTo(e.addrs[(doomed+1)%3], e.addrs[(doomed+2)%3])
}

func (e etcd) connectTo(addrs ...string) (connection, error) {
	c, err := e.dial(addrs...)
	if err != nil {
		return nil, err
	}
	session, err := concurrency.NewSession(c)
	return etcdConn{session}, err
}

func (e etcd) follower(ctx context.Context) (func(context.Context) error, func(), error) {
	leader, err := e.leader(ctx)
	if err != nil {
		return nil, nil, err
	}
	c, err := e.dial(e.addrs[(leader+1)%3])
	if err != nil {
		return nil, nil, err
	}
	_, err = c.Put(ctx, "validated", "1")
	return func(ctx context.Context) error {
		r, err := c.Get(ctx, "validated")
		if err == nil && r.Count != 1 {
			err = errors.New("a key was not found")
		}
		return err
	}, func() { _ = c.Close() }, err
}

type etcdConn struct{ session *concurrency.Session }

func (c etcdConn) close() {
	_ = c.session.Close()
	_ = c.session.Client().Close()
}

func (c etcdConn) locker(key string) func(context.Context, func()) error {
	mutex := concurrency.NewMutex(c.session, "/"+key)
	return func(ctx context.Context, critical func()) error {
		if err := mutex.Lock(ctx); err != nil {
			return err
		}
		critical()
		return mutex.Unlock(ctx)
	}
}
