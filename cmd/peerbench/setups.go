package main

import (
	"time"

	"github.com/quorlock/quorlock/rpc/client"
)

// setUp is a network and a disk, and the rows that are measured on them.
type setUp struct {
	name string
	conditions
	rows func(*testbed) []row
}

var setUps = []setUp{
	{"one host", conditions{}, (*testbed).oneHost},
	{"nodes 2 ms apart", conditions{nodeTrip: 2 * time.Millisecond}, (*testbed).zones},
	{"nodes 70 ms apart", conditions{nodeTrip: 70 * time.Millisecond}, (*testbed).regions},
	{"syncs of 100 ms", conditions{syncDelay: 100 * time.Millisecond}, (*testbed).slowDisks},
	{"clients 2 ms away", conditions{clientTrip: 2 * time.Millisecond}, (*testbed).distantClients},
	{"cached locks, clients 1 ms away", conditions{clientTrip: time.Millisecond}, (*testbed).cachedRows},
}

var (
	one        = load{clients: 1}
	many       = load{clients: 64}
	shared     = load{clients: 1, goroutines: 64}
	batches    = load{clients: 1, batch: 31}
	contended  = load{clients: 16, oneKey: true}
	ownNames   = load{clients: 1, names: 16}
	moving     = load{clients: 2, oneKey: true, streak: 10}
	validation = load{goroutines: 64, validate: true}
)

func newRow(name string, entries ...*entry) row { return row{name: name, entries: entries} }

func runs(c contender, l load) *entry { return &entry{start: c, work: throughput{l}} }

func recovers(c contender, f leaderFault) *entry {
	return &entry{start: c, work: failover{f, shortSettling}}
}

// beatenBy sets how many times better than this entry ours should be.
func (e *entry) beatenBy(times float64) *entry {
	e.target = times
	return e
}

// fastRow has Quorlock over TCP, then the same without TLS, and then the rivals.
func (b *testbed) fastRow(name string, l load, rivals ...*entry) row {
	r := newRow(name, runs(fast(b.ours, client.TCP), l), runs(fast(b.plainTwin, client.TCP), l).beatenBy(0.8))
	r.entries = append(r.entries, rivals...)
	return r
}

func (b *testbed) oneHost() []row {
	ours, tcp, ring := durable(b.ours), fast(b.ours, client.TCP), fast(b.ours, client.SharedMemory)
	return []row{
		newRow("one client, shared memory", runs(ring, one), runs(b.redis, one).beatenBy(25)),
		newRow("the C library, and the Go client", &entry{start: b.inC, work: cThroughput{}}, runs(ring, one).beatenBy(0.7)),
		b.fastRow("one client, TCP", one, runs(b.redis, one).beatenBy(1.2), runs(b.redlock, one)),
		b.fastRow("64 clients", many, runs(b.redis, many).beatenBy(1.4), runs(b.redlock, many)),
		b.fastRow("64 goroutines on one client", shared, runs(b.redis, many).beatenBy(10)),
		b.fastRow("batches of 31", batches, runs(b.redis, batches).beatenBy(3)),
		b.fastRow("16 clients, one key", contended, runs(b.redis, contended).beatenBy(2)),
		newRow("one client, durable", runs(ours, one), runs(b.etcd, one).beatenBy(1), runs(b.zookeeper, one)),
		newRow("64 clients, durable", runs(ours, many), runs(b.etcd, many).beatenBy(4),
			runs(b.zookeeper, many).beatenBy(4)),
		newRow("16 clients, one key, durable", runs(ours, contended), runs(b.etcd, contended).beatenBy(3),
			runs(b.zookeeper, contended)),
		newRow("validation on a follower, 64 goroutines", runs(ours, validation), runs(b.etcd, validation).beatenBy(3)),
		newRow("the Redis port, 64 clients", runs(b.redisPort, many), runs(b.etcd, many).beatenBy(5), runs(b.redis, many)),
		newRow("leader killed", recovers(ours, killed), recovers(b.etcd, killed).beatenBy(15)),
		newRow("leader killed, fast path in use", recovers(tcp, killed), recovers(b.etcd, killed).beatenBy(3)),
		newRow("leader frozen", recovers(ours, frozen), recovers(b.etcd, frozen).beatenBy(2)),
		newRow("leader frozen, fast path in use", recovers(tcp, frozen), recovers(b.etcd, frozen).beatenBy(2)),
	}
}

func (b *testbed) zones() []row {
	return []row{
		b.boundedRow("one client, durable", cycleTime{one, &b.limits}, timesTheLimit(1.25)),
		b.boundedRow("64 clients, durable", cycleTime{many, &b.limits}, timesTheLimit(1.25)),
	}
}

func (b *testbed) regions() []row {
	return append(b.zones(), b.boundedRow("leader killed", failover{killed, longSettling}, roundTrips(10)).long())
}

func (b *testbed) slowDisks() []row {
	return []row{
		// This row shows that the delay reaches each system's syncs.
		b.boundedRow("one client, durable", cycleTime{one, &b.limits}, timesTheLimit(0)).long(),
		b.boundedRow("leader killed", failover{killed, longSettling}, syncs(8)).long(),
	}
}

func (b *testbed) distantClients() []row {
	return []row{
		b.fastRow("one client, TCP", one, runs(b.redis, one)),
		b.fastRow("64 clients", many, runs(b.redis, many)),
	}
}

// cachedRows judges fast cached locks, since Redis has no disk either, and shows durable ones beside them.
func (b *testbed) cachedRows() []row {
	uncached := fast(b.ours, client.TCP)
	ours, durably := cached(uncached), cached(durable(b.ours))
	again := func(c contender) *entry { return &entry{start: c, work: intruded{throughput{ownNames}}} }
	return []row{
		newRow("one client, its own names again", again(ours), again(durably), runs(b.redis, ownNames).beatenBy(1000)),
		newRow("one acquire in ten moves", runs(ours, moving), runs(durably, moving), runs(b.redis, moving).beatenBy(5)),
		newRow("16 clients, one key", runs(ours, contended), runs(uncached, contended).beatenBy(0.8)),
	}
}

// boundedRow holds Quorlock's durable work against a limit, and shows etcd beside it.
func (b *testbed) boundedRow(name string, w work, against *bound) row {
	r := newRow(name, &entry{start: durable(b.ours), work: w}, &entry{start: b.etcd, work: w})
	r.bound = against
	return r
}
