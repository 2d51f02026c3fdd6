package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"strings"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
)

var ctx = context.Background()

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

// connect gives an example a cluster of its own.
func connect() (c *client.Client, done func()) {
	cluster := must(clustertest.New())
	c = must(client.Dial(ctx, client.Config{Servers: cluster.Addrs()}))
	return c, func() { check(errors.Join(c.Close(), cluster.Close())) }
}

func Example() {
	cluster := must(clustertest.New()) // or run "quorlock dev"
	defer func() { check(cluster.Close()) }()

	c, err := client.Dial(ctx, client.Config{Servers: cluster.Addrs()[:1]}) // any one node will do
	check(err)
	defer func() { check(c.Close()) }()

	hold, err := c.Lock(ctx, "jobs.backup")
	check(err)
	// Work under hold.Context(), and show hold.Token() to the resource, which can ask any node:
	fmt.Println(must(c.Validate(hold.Context(), "jobs.backup", hold.Token())))
	check(hold.Unlock(ctx))
	fmt.Println(must(c.Validate(ctx, "jobs.backup", hold.Token())))
	// Output:
	// true
	// false
}

func ExampleFast() {
	c, done := connect()
	defer done()
	hold := must(c.Lock(ctx, "row.17", client.Fast()))
	// Before a step that must not be cut short by the leader's death:
	fmt.Println(hold.Confirm(ctx))
	// Output: <nil>
}

func ExampleTTL() {
	c, done := connect()
	defer done()
	hold := must(c.Lock(ctx, "report", client.TTL(2*time.Second)))
	<-hold.Context().Done() // nobody calls hold.Extend
	fmt.Println(errors.Is(context.Cause(hold.Context()), client.ErrLost))
	// Output: true
}

func ExampleHold_Upgrade() {
	c, done := connect()
	defer done()
	reading := must(c.Lock(ctx, "index", client.Shared()))
	writing := must(reading.Upgrade(ctx))
	_, err := c.TryLock(ctx, "index", client.Shared())
	fmt.Println(err)
	must(writing.Downgrade(ctx))
	_, err = c.TryLock(ctx, "index", client.PassWriters())
	fmt.Println(err)
	// Output:
	// lock is busy: "index"
	// <nil>
}

func ExampleLimit() {
	c, done := connect()
	defer done()
	must(c.Lock(ctx, "gpus", client.Limit(4), client.Weight(3)))
	_, err := c.TryLock(ctx, "gpus", client.Limit(4), client.Weight(2))
	fmt.Println(err)
	// Output: lock is busy: "gpus"
}

func ExampleAnd() {
	c, done := connect()
	defer done()
	must(c.Lock(ctx, "account.2", client.ReleaseOnDisconnect()))
	_, err := c.Lock(ctx, "account.1", client.And("account.2"), client.Wait(10*time.Millisecond))
	fmt.Println(err)
	// Output: lock is busy: "account.2"
}

func ExampleClient_Enqueue() {
	c, done := connect()
	defer done()
	first := must(c.Lock(ctx, "printer"))
	ticket := must(c.Enqueue(ctx, "printer"))
	fmt.Println(ticket.Ready()) // meanwhile, prepare the job
	check(first.Unlock(ctx))
	fmt.Println(must(ticket.Wait(ctx)).Token() > first.Token())
	// Output:
	// false
	// true
}

func ExampleClient_Batch() {
	c, done := connect()
	defer done()
	check(c.Open(ctx, "a", "b")) // optional: fetches their handles ahead of use
	batch := c.Batch()
	futures := []*client.Future{batch.TryLock("a"), batch.TryLock("b"), batch.TryLock("a")}
	batch.Submit() // one write; Poll or Done says when a result has come
	for _, f := range futures {
		_, err := f.Wait(ctx)
		fmt.Println(err)
	}
	check(c.UnlockAll(ctx))
	// Output:
	// <nil>
	// <nil>
	// lock is busy: "a"
}

func ExampleOwner() {
	c, done := connect()
	defer done()
	t1, t2 := client.As(c.NewOwner("t1")), client.As(c.NewOwner("t2"))
	must(c.Lock(ctx, "x", t1))
	must(c.Lock(ctx, "x", t1)) // re-entry
	must(c.Lock(ctx, "y", t2))
	must(c.Enqueue(ctx, "x", t2))
	_, err := c.Lock(ctx, "y", t1)
	fmt.Println(err)
	// Output: deadlock: "t1" waits for "y", held by "t2"; "t2" waits for "x", held by "t1"
}

func ExampleClient_SetPriority() {
	c, done := connect()
	defer done()
	check(c.SetPriority(ctx, "catalog", 1))
	check(c.SetPriority(ctx, "table", 2))
	txn := client.As(c.NewOwner("txn"))
	must(c.Lock(ctx, "table", txn))
	_, err := c.Lock(ctx, "catalog", txn)
	fmt.Println(err)
	// Output: lock order violated: "catalog" (priority 1) must be taken before "table" (priority 2)
}

func ExampleSaved() {
	c, done := connect()
	defer done()
	secret := client.NewSecret()
	must(c.Lock(ctx, "deploy", client.Saved(secret), client.TTL(time.Hour)))
	// Later, in any process that has the secret:
	must(c.Saved("deploy", secret).Extend(ctx, 2*time.Hour))
	fmt.Println(c.Saved("deploy", secret).Unlock(ctx))
	// Output: <nil>
}

func ExampleDetached() {
	c, done := connect()
	defer done()
	for range 2 { // at most once an hour, whatever becomes of the callers
		_, err := c.TryLock(ctx, "digest", client.Detached(), client.TTL(time.Hour))
		fmt.Println(err)
	}
	// Output:
	// <nil>
	// lock is busy: "digest"
}

func ExampleWithValue() {
	c, done := connect()
	defer done()
	must(c.Put(ctx, "cursor", []byte("page 1")))
	hold := must(c.Lock(ctx, "cursor", client.WithValue()))
	fmt.Printf("%s\n", hold.Value().Data)
	check(hold.Unlock(ctx, client.Replace([]byte("page 2"))))
	fmt.Printf("%s\n", must(c.Get(ctx, "cursor")).Data)
	// Output:
	// page 1
	// page 2
}

func ExampleObject() {
	c, done := connect()
	defer done()
	stock := must(c.CreateObject(ctx, "stock", 10, client.TTL(time.Minute)))
	fmt.Println(must(stock.Add(ctx, 5)))
	fmt.Println(stock.CompareAndSwap(ctx, 15, 0))
	check(stock.Destroy(ctx))
	// Output:
	// 10
	// 15 true <nil>
}

func ExampleClient_Next() {
	c, done := connect()
	defer done()
	first := must(c.Next(ctx, "transactions"))
	fmt.Println(first, must(c.Next(ctx, "transactions")) > first)
	// Output: 1 true
}

func ExampleClient_Listen() {
	c, done := connect()
	defer done()
	listener := must(c.Listen(ctx, "orders.*", ""))
	defer listener.Close()
	fmt.Println(must(c.Emit(ctx, "orders.paid", []byte("17"))))
	signal := must(listener.Next(ctx))
	fmt.Printf("%s %s\n", signal.Channel, signal.Payload)
	// Output:
	// 1
	// orders.paid 17
}

func ExampleClient_WatchPrefix() {
	c, done := connect()
	defer done()
	watcher := must(c.WatchPrefix(ctx, "jobs."))
	defer watcher.Close()
	must(c.Lock(ctx, "jobs.backup"))
	event := must(watcher.Next(ctx))
	fmt.Println(event.Name, event.Held)
	// Output: jobs.backup true
}

func ExampleClient_Campaign() {
	c, done := connect()
	defer done()
	office := must(c.Campaign(ctx, "scheduler", "host-a:8080"))
	observer := must(c.Observe(ctx, "scheduler"))
	defer observer.Close()
	fmt.Printf("%q\n", must(observer.Next(ctx)).Value)
	check(office.Unlock(ctx)) // resign
	fmt.Printf("%q\n", must(observer.Next(ctx)).Value)
	// Output:
	// "host-a:8080"
	// ""
}

func ExampleClient_List() {
	c, done := connect()
	defer done()
	must(c.Lock(ctx, "jobs.a", client.And("jobs.b", "other")))
	for after, more := "", true; more; {
		page, next, err := c.List(ctx, "jobs.", after, 1)
		check(err)
		after, more = page[0].Name, next
		fmt.Println(after, page[0].HolderCount)
	}
	fmt.Println(must(c.Inspect(ctx, "jobs.c")).HolderCount > 0)
	// Output:
	// jobs.a 1
	// jobs.b 1
	// false
}

func ExampleClient_Stats() {
	c, done := connect()
	defer done()
	must(c.Lock(ctx, "k"))
	_, _ = c.TryLock(ctx, "k")
	fmt.Println(must(c.Stats(ctx)).Holds, c.Counts()["busy"])
	// Output: 1 1
}

func ExampleDialShards() {
	east, west := must(clustertest.New()), must(clustertest.New())
	defer func() { check(errors.Join(east.Close(), west.Close())) }()
	shards := must(client.DialShards(ctx, []client.Config{{Servers: east.Addrs()}, {Servers: west.Addrs()}}, nil))
	defer func() { check(shards.Close()) }()
	fmt.Println(must(shards.For("user.42").Lock(ctx, "user.42")).Name())
	// Output: user.42
}

func ExampleClient_Do() {
	c, done := connect()
	defer done()
	err := c.Do(ctx, "jobs.backup", func(ctx context.Context, token uint64) error {
		// Stop when ctx ends, and show the token to the resource.
		fmt.Println(must(c.Validate(ctx, "jobs.backup", token)))
		return nil
	}, client.Wait(time.Minute))
	fmt.Println(err)
	// Output:
	// true
	// <nil>
}

func ExampleClient_Lead() {
	c, done := connect()
	defer done()
	running, shutDown := context.WithCancel(ctx) // or signal.NotifyContext
	defer shutDown()
	err := c.Lead(running, "scheduler", "starting", func(ctx context.Context, hold *client.Hold) error {
		if err := hold.Proclaim(ctx, "10.0.0.7:8080"); err != nil {
			return err
		}
		observer := must(c.Observe(ctx, "scheduler"))
		defer observer.Close()
		fmt.Println(must(observer.Next(ctx)).Value)
		shutDown()
		<-ctx.Done() // schedule until then; after a loss, Lead campaigns again
		return nil
	})
	fmt.Println(err)
	// Output:
	// 10.0.0.7:8080
	// context canceled
}

func ExampleHold_Deadline() {
	c, done := connect()
	defer done()
	hold := must(c.Lock(ctx, "report", client.TTL(time.Hour)))
	deadline, ok := hold.Deadline()
	fmt.Println(ok, time.Until(deadline) > 50*time.Minute)
	fmt.Println(time.Until(hold.Expires()) <= 10*time.Second) // unless the session is renewed
	// Output:
	// true true
	// true
}

func ExampleConfig_logger() {
	cluster := must(clustertest.New())
	defer func() { check(cluster.Close()) }()
	onlyCauses := func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == slog.MessageKey || a.Key == "name" || a.Key == "cause" {
			return a
		}
		return slog.Attr{}
	}
	var text bytes.Buffer
	logger := slog.New(slog.NewTextHandler(&text, &slog.HandlerOptions{ReplaceAttr: onlyCauses}))

	c := must(client.Dial(ctx, client.Config{Servers: cluster.Addrs(), Logger: logger}))
	hold := must(c.Lock(ctx, "report"))
	must(c.Break(ctx, "report", hold.Token()))
	<-hold.Context().Done()
	check(c.Close())
	for line := range strings.Lines(text.String()) {
		if strings.Contains(line, "lost a hold") {
			fmt.Print(line)
		}
	}
	// Output: msg="lost a hold" name=report cause="lock was lost: broken by an administrator"
}

func ExampleCached() {
	c, done := connect()
	defer done()

	first := must(c.Lock(ctx, "shard.7", client.Cached()))
	check(first.Unlock(ctx)) // the client keeps the hold until someone else asks for it

	second := must(c.Lock(ctx, "shard.7", client.Cached())) // sends nothing
	fmt.Println(second.Token() == first.Token())
	check(second.Unlock(ctx))
	// Output: true
}
