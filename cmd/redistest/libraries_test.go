package redistest

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/bsm/redislock"
	"github.com/go-redsync/redsync/v4"
	"github.com/go-redsync/redsync/v4/redis/goredis/v9"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
)

// ttl is long enough that no lock ends by itself. redsync gives each request a twentieth of it.
const ttl = 10 * time.Minute

// locker is one client of a library, with one lock's name.
type locker interface {
	try(ctx context.Context) (granted bool, _ error)
	extend(ctx context.Context) error
	release(ctx context.Context) error
}

var libraries = map[string]func(t *testing.T, addr, name string) locker{
	"redsync": func(t *testing.T, addr, name string) locker {
		return redsyncLocker{redsync.New(goredis.NewPool(goRedis(t, addr))).NewMutex(name, redsync.WithExpiry(ttl))}
	},
	"redislock": func(t *testing.T, addr, name string) locker {
		return &bsmLocker{client: redislock.New(goRedis(t, addr)), name: name}
	},
	"redis-py": startPython,
}

// goRedis makes no retry, which could hide an error of the port's.
func goRedis(t *testing.T, addr string) *redis.Client {
	c := redis.NewClient(&redis.Options{Addr: addr, Password: token, MaxRetries: -1, ReadTimeout: time.Minute})
	t.Cleanup(func() { _ = c.Close() })
	return c
}

type redsyncLocker struct{ mutex *redsync.Mutex }

func (l redsyncLocker) try(ctx context.Context) (bool, error) {
	err := l.mutex.TryLockContext(ctx)
	if _, taken := errors.AsType[*redsync.ErrTaken](err); taken {
		return false, nil
	}
	return err == nil, err
}

func (l redsyncLocker) extend(ctx context.Context) error {
	return confirmed(l.mutex.ExtendContext(ctx))
}
func (l redsyncLocker) release(ctx context.Context) error {
	return confirmed(l.mutex.UnlockContext(ctx))
}

func confirmed(done bool, err error) error {
	if err == nil && !done {
		return errors.New("the lock is not held")
	}
	return err
}

type bsmLocker struct {
	client *redislock.Client
	name   string
	lock   *redislock.Lock
}

func (l *bsmLocker) try(ctx context.Context) (_ bool, err error) {
	l.lock, err = l.client.Obtain(ctx, l.name, ttl, nil)
	if errors.Is(err, redislock.ErrNotObtained) {
		return false, nil
	}
	return err == nil, err
}

func (l *bsmLocker) extend(ctx context.Context) error  { return l.lock.Refresh(ctx, ttl, nil) }
func (l *bsmLocker) release(ctx context.Context) error { return l.lock.Release(ctx) }

// python is Debian's, which sees Debian's packages.
const python = "/usr/bin/python3"

// hasRedisPy reports whether python3-redis is installed. In CI it must be.
func hasRedisPy(t *testing.T) bool {
	err := exec.CommandContext(t.Context(), python, "-c", "import redis").Run()
	if err != nil {
		require.NotEqual(t, "true", os.Getenv("CI"), "the Debian package python3-redis is missing")
		fmt.Fprintln(os.Stderr, "SKIP: redis-py needs the Debian package python3-redis")
	}
	return err == nil
}

type pythonLocker struct {
	commands io.Writer
	answers  *bufio.Reader
}

func startPython(t *testing.T, addr, name string) locker {
	cmd := exec.CommandContext(t.Context(), python, "testdata/locker.py", "redis://:"+token+"@"+addr, name)
	cmd.Stderr = t.Output()
	commands, err := cmd.StdinPipe()
	require.NoError(t, err)
	answers, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() })
	return pythonLocker{commands, bufio.NewReader(answers)}
}

func (l pythonLocker) ask(command string) (bool, error) {
	if _, err := fmt.Fprintln(l.commands, command); err != nil {
		return false, err
	}
	answer, err := l.answers.ReadString('\n')
	return answer == "True\n", err
}

func (l pythonLocker) try(context.Context) (bool, error) { return l.ask("try") }
func (l pythonLocker) extend(context.Context) error      { return confirmed(l.ask("extend")) }
func (l pythonLocker) release(context.Context) error     { return confirmed(l.ask("release")) }
