package main

import (
	"context"
	"errors"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/quorlock/quorlock/cluster/auth"
)

// etcdHolder is a [fleetClient] of etcd.
type etcdHolder struct {
	holding *concurrency.Session // has the hold
	current *concurrency.Session // the same, until that ends
}

func joinEtcd(ctx context.Context, addrs []string, as auth.Config, name string) (fleetClient, heldLock, error) {
	cfg, err := etcdConfig(as, addrs)
	if err != nil {
		return nil, heldLock{}, err
	}
	// Without pings the client never leaves a frozen node. gRPC allows no shorter period.
	cfg.DialKeepAliveTime, cfg.DialKeepAliveTimeout = 10*time.Second, 5*time.Second
	c, err := clientv3.New(cfg)
	if err != nil {
		return nil, heldLock{}, err
	}
	session, err := openEtcdSession(ctx, c)
	if err != nil {
		return nil, heldLock{}, errors.Join(err, c.Close())
	}
	mutex := concurrency.NewMutex(session, name)
	if err := mutex.Lock(ctx); err != nil {
		return nil, heldLock{}, errors.Join(err, c.Close())
	}
	return &etcdHolder{session, session}, heldLock{Name: mutex.Key()}, nil
}

// openEtcdSession grants the lease itself, so that ctx bounds the grant and not the session.
func openEtcdSession(ctx context.Context, c *clientv3.Client) (*concurrency.Session, error) {
	const seconds = int(sessionTTL / time.Second)
	lease, err := c.Grant(ctx, int64(seconds))
	if err != nil {
		return nil, err
	}
	return concurrency.NewSession(c, concurrency.WithLease(lease.ID), concurrency.WithTTL(seconds))
}

func (h *etcdHolder) cycle(ctx context.Context, name string) error {
	if ended(h.current) {
		session, err := openEtcdSession(ctx, h.current.Client())
		if err != nil {
			return err
		}
		h.current = session
	}
	err := etcdConn{h.current}.locker(name)(ctx, func() {})
	if errors.Is(err, rpctypes.ErrLeaseNotFound) {
		h.current.Orphan()
	}
	return err
}

func (h *etcdHolder) lost() bool { return ended(h.holding) }

func ended(s *concurrency.Session) bool {
	select {
	case <-s.Done():
		return true
	default:
		return false
	}
}

func (e etcd) clientAddrs() []string { return e.addrs }

// etcdAdmin is an [administrator] of etcd. It has two clients, because only the leader takes MoveLeader.
type etcdAdmin struct {
	leader, spared *clientv3.Client
	transferee     uint64
}

func (e etcd) administer(ctx context.Context, leader int) (administrator, error) {
	toLeader, _, err := e.dialMember(ctx, leader)
	if err != nil {
		return nil, err
	}
	toSpared, transferee, err := e.dialMember(ctx, (leader+1)%3)
	if err != nil {
		_ = toLeader.Close()
		return nil, err
	}
	return etcdAdmin{toLeader, toSpared, transferee}, nil
}

// dialMember returns a client that has connected to node i, and that node's id.
func (e etcd) dialMember(ctx context.Context, i int) (*clientv3.Client, uint64, error) {
	c, err := e.dial(e.addrs[i])
	if err != nil {
		return nil, 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, joinTimeout)
	defer cancel()
	members, err := c.MemberList(ctx)
	if err != nil {
		_ = c.Close()
		return nil, 0, err
	}
	return c, members.Header.MemberId, nil
}

func (a etcdAdmin) handOver(ctx context.Context) error {
	_, err := a.leader.MoveLeader(ctx, a.transferee)
	return err
}

func (a etcdAdmin) missing(ctx context.Context, holds []heldLock) (count int, err error) {
	r, err := a.spared.Get(ctx, heldPrefix, clientv3.WithPrefix(), clientv3.WithKeysOnly())
	if err != nil {
		return 0, err
	}
	present := make(map[string]bool)
	for _, kv := range r.Kvs {
		present[string(kv.Key)] = true
	}
	for _, hold := range holds {
		if !present[hold.Name] {
			count++
		}
	}
	return count, nil
}

func (a etcdAdmin) close() {
	_ = a.leader.Close()
	_ = a.spared.Close()
}
