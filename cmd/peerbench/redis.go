package main

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"math"
	"net"
	"os/exec"
	"time"

	"github.com/go-redsync/redsync/v4"
	syncredis "github.com/go-redsync/redsync/v4/redis"
	"github.com/go-redsync/redsync/v4/redis/goredis/v9"
	"github.com/redis/go-redis/v9"
)

// redisNodes is one Redis, or three for Redlock. None writes to disk.
type redisNodes struct{ addrs []string }

func startRedis(ctx context.Context, s site, n int) (r redisNodes, err error) {
	binary, err := exec.LookPath("redis-server")
	if err != nil {
		return r, notInstalled("redis-server")
	}
	clients, err := s.openPorts(ctx, n, s.clientTrip)
	if err != nil {
		return r, err
	}
	r.addrs = clients.advertised
	for _, addr := range clients.listen {
		host, port, _ := net.SplitHostPort(addr)
		_, err := s.spawn("redis-"+port, binary,
			"--bind", host, "--port", port, "--dir", s.dir, "--save", "", "--appendonly", "no")
		if err != nil {
			return r, err
		}
	}
	return r, eventually(ctx, func(ctx context.Context) error {
		c, err := r.connect(ctx)
		c.close()
		return err
	})
}

func (r redisNodes) label() string {
	if len(r.addrs) > 1 {
		return "Redlock, plain"
	}
	return "Redis, plain"
}

func (r redisNodes) guarantee() string {
	if len(r.addrs) > 1 {
		return "three memories"
	}
	return "one memory"
}

func (r redisNodes) connect(ctx context.Context) (connection, error) {
	return connectRedis(ctx, r.addrs, "", nil)
}

func connectRedis(ctx context.Context, addrs []string, password string, secured *tls.Config) (connection, error) {
	var c redisConn
	var pools []syncredis.Pool
	var errs []error
	for _, addr := range addrs {
		node := redis.NewClient(&redis.Options{
			Addr: addr, Password: password, TLSConfig: secured, Protocol: 2, DialerRetries: 1,
		})
		c.nodes, pools, errs = append(c.nodes, node), append(pools, goredis.NewPool(node)),
			append(errs, node.Ping(ctx).Err())
	}
	c.sync = redsync.New(pools...)
	return c, errors.Join(errs...)
}

type redisConn struct {
	nodes []*redis.Client
	sync  *redsync.Redsync
}

func (c redisConn) close() {
	for _, node := range c.nodes {
		_ = node.Close()
	}
}

// locker keeps redsync's back-off of 50 to 250 ms. Under contention that is
// its best setting for throughput: one client runs alone while the rest sleep.
func (c redisConn) locker(key string) func(context.Context, func()) error {
	mutex := c.sync.NewMutex(key, redsync.WithTries(math.MaxInt))
	return func(ctx context.Context, critical func()) error {
		if err := mutex.LockContext(ctx); err != nil {
			return err
		}
		critical()
		_, err := mutex.UnlockContext(ctx)
		return err
	}
}

var releaseIfMine = redis.NewScript(`if redis.call("GET", KEYS[1]) == ARGV[1] then return redis.call("DEL", KEYS[1]) end return 0`)

func (c redisConn) batch(keys []string) func(context.Context) error {
	node, mine := c.nodes[0], rand.Text()
	loaded := releaseIfMine.Load(context.Background(), node).Err()
	return func(ctx context.Context) error {
		pipe, released := node.Pipeline(), make([]*redis.Cmd, len(keys))
		for _, key := range keys {
			pipe.SetNX(ctx, key, mine, 8*time.Second)
		}
		_, locked := pipe.Exec(ctx)
		for i := range keys {
			released[i] = releaseIfMine.EvalSha(ctx, pipe, keys[i:i+1], mine)
		}
		_, err := pipe.Exec(ctx)
		for _, r := range released {
			if n, _ := r.Int(); n != 1 && err == nil {
				err = errors.New("a key of the batch was not held")
			}
		}
		return errors.Join(loaded, locked, err)
	}
}

// quietRedis keeps the client's dial retries off the terminal.
type quietRedis struct{}

func (quietRedis) Printf(context.Context, string, ...any) {}

func init() { redis.SetLogger(quietRedis{}) }
