package nodes

import (
	"context"
	"sync/atomic"
	"time"
)

// maxHedged is how often one dial may try an address that a load balancer could be behind.
const maxHedged = 4

// dialRace runs dials side by side. The caller receives from results, and keeps
// at most one connection. stop closes the rest.
type dialRace[Conn any] struct {
	ctx     context.Context
	cancel  context.CancelFunc
	discard func(Conn)
	results chan dialResult[Conn]
	running int
}

type dialResult[Conn any] struct {
	addr string
	conn Conn
	err  error
}

func newDialRace[Conn any](ctx context.Context, discard func(Conn)) *dialRace[Conn] {
	r := &dialRace[Conn]{discard: discard, results: make(chan dialResult[Conn])}
	r.ctx, r.cancel = context.WithCancel(ctx)
	return r
}

// dialFunc dials an address, and sets connected once TCP has done its part.
type dialFunc[Conn any] func(ctx context.Context, addr string, connected *atomic.Bool) (Conn, error)

func (r *dialRace[Conn]) start(addr string, dial dialFunc[Conn]) (connected *atomic.Bool) {
	connected = new(atomic.Bool)
	r.running++
	go func() {
		conn, err := dial(r.ctx, addr, connected)
		r.results <- dialResult[Conn]{addr, conn, err}
	}()
	return connected
}

// stop does not wait, because Config.Dial may be slow to notice its context.
func (r *dialRace[Conn]) stop() {
	r.cancel()
	for range r.running {
		go func() {
			late := <-r.results
			if late.err == nil {
				r.discard(late.conn)
			}
		}()
	}
}

// dialHedged returns the first connection that it gets to any of the addresses.
// It tries them in turn, and one address again, because a load balancer may have
// picked a dead node. A slow dial is not given up: the next starts beside it
// after wait, and each later one after twice as long. A busy node takes the
// newest first, and spends nothing on those that have hung up by their turn.
func dialHedged[Conn any](
	ctx context.Context, addrs []string, wait time.Duration, dial dialFunc[Conn], discard func(Conn),
) dialResult[Conn] {
	race := newDialRace(ctx, discard)
	defer race.stop()
	tick := time.NewTicker(connectWait)
	defer tick.Stop()
	var failure dialResult[Conn]
	var began time.Time
	var connected *atomic.Bool
	refusing := make(map[string]bool) // these would only refuse again
	for turn, due := 0, true; ; {
		for ; due && ctx.Err() == nil && turn < max(len(addrs), maxHedged); turn++ {
			if addr := addrs[turn%len(addrs)]; !refusing[addr] {
				began, connected, due = time.Now(), race.start(addr, dial), false
				tick.Reset(connectWait)
			}
		}
		if race.running == 0 || (due && len(refusing) > 0 && time.Since(began) >= handshakeTimeout) {
			if failure.err == nil {
				failure.err = ctx.Err()
			}
			return failure
		}
		select {
		case result := <-race.results:
			race.running--
			if result.err == nil {
				return result
			}
			if failure.err == nil || (len(refusing) == 0 && ctx.Err() == nil) {
				failure = result
			}
			if isRefusal(result.err) {
				refusing[result.addr] = true
			}
			due = true
		case <-tick.C:
			if !connected.Load() {
				due = true
			} else if time.Since(began) >= wait {
				due, wait = true, 2*wait
			}
		}
	}
}
