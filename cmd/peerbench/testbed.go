package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/quorlock/quorlock/cmd/peerbench/internal/slowsync"
	"github.com/quorlock/quorlock/rpc/client"
)

// contender starts a system when a row first needs it.
type contender func() (system, error)

// testbed is the systems of one set-up, which its rows share.
type testbed struct {
	options
	site   site
	limits limits

	ours, plainTwin                 func() (quorlock, error)
	inC, redisPort                  contender
	redis, redlock, etcd, zookeeper contender
}

// newTestbed starts nothing.
func newTestbed(ctx context.Context, o options, c conditions) *testbed {
	b := &testbed{options: o, site: site{conditions: c, started: new(processes)}}
	secured := func(s site, how security) (credentials, error) {
		return o.unlessPlain(how).issue(ctx, o.binary, s.dir)
	}
	b.ours = lazily(b, "quorlock", func(s site) (quorlock, error) {
		issued, err := secured(s, tokens)
		if err != nil {
			return quorlock{}, err
		}
		return startQuorlock(ctx, o.binary, s, issued, nil)
	})
	b.plainTwin = lazily(b, "plain", func(s site) (quorlock, error) {
		if o.plain || !o.rivals.MatchString("plain") {
			return quorlock{}, errNotChosen
		}
		return startQuorlock(ctx, o.binary, s, credentials{}, nil)
	})
	b.inC = lazily(b, "c-library", func(s site) (system, error) {
		cluster, err := b.ours()
		if err != nil {
			return nil, err
		}
		return buildCProgram(ctx, s, o.library, cluster)
	})
	b.redisPort = lazily(b, "redis-port", func(s site) (system, error) {
		issued, err := secured(s, tokensAndCertificate)
		if err != nil {
			return nil, err
		}
		return startRedisPort(ctx, o.binary, s, issued)
	})
	b.redis = b.rival("redis", func(s site) (system, error) { return startRedis(ctx, s, 1) })
	b.redlock = b.rival("redlock", func(s site) (system, error) { return startRedis(ctx, s, 3) })
	b.etcd = b.rival("etcd", func(s site) (system, error) {
		issued, err := secured(s, certificates)
		if err != nil {
			return nil, err
		}
		return startEtcd(ctx, s, issued)
	})
	b.zookeeper = b.rival("zookeeper", func(s site) (system, error) {
		issued, err := secured(s, certificates)
		if err != nil {
			return nil, err
		}
		return startZookeeper(ctx, s, issued)
	})
	return b
}

func lazily[S system](b *testbed, name string, start func(site) (S, error)) func() (S, error) {
	return sync.OnceValues(func() (started S, err error) {
		s, err := b.site.within(name)
		if err == nil {
			started, err = start(s)
		}
		if err != nil {
			err = fmt.Errorf("%s: %w", name, err)
		}
		return started, err
	})
}

func (b *testbed) rival(name string, start func(site) (system, error)) contender {
	if !b.rivals.MatchString(name) {
		return func() (system, error) { return nil, errNotChosen }
	}
	return lazily(b, name, start)
}

// durable is a cluster's clients with their defaults, but over TCP.
func durable(cluster func() (quorlock, error)) contender {
	return func() (system, error) { return cluster() }
}

func fast(cluster func() (quorlock, error), over client.Transport) contender {
	return func() (system, error) {
		q, err := cluster()
		return q.fastOver(over), err
	}
}

// open makes the conditions, and measures them.
func (b *testbed) open(ctx context.Context) (err error) {
	if b.site.dir, err = os.MkdirTemp(b.dir, ""); err != nil {
		return err
	}
	if b.site.syncDelay > 0 {
		if b.site.disk, err = slowsync.New(b.site.syncDelay); err != nil {
			return unavailable(fmt.Sprintf("delaying syncs needs seccomp's notifications, of Linux 5.19 (%v)", err))
		}
	}
	for _, trip := range []*time.Duration{&b.site.nodeTrip, &b.site.clientTrip} {
		if *trip, err = calibrate(ctx, b.site, *trip); err != nil {
			return err
		}
	}
	b.limits, err = measureLimits(ctx, b.site)
	return err
}

func (b *testbed) close() error {
	b.site.started.stop()
	b.site.disk.Close()
	if b.logs == "" {
		return nil
	}
	for _, p := range *b.site.started {
		dir := filepath.Dir(p.log)
		if err := copyLogs(dir, filepath.Join(b.logs, filepath.Base(b.site.dir), filepath.Base(dir))); err != nil {
			return err
		}
	}
	return nil
}
