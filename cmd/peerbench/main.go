// Command peerbench measures Quorlock beside etcd, ZooKeeper and Redis, all
// started on loopback and driven by one harness. It runs on Linux.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"regexp"
	"slices"
	"syscall"
	"time"
)

type options struct {
	binary, dir, chart  string
	rounds              int
	each, saturate      time.Duration
	rows, costs, rivals *regexp.Regexp
	fleet               fleetOptions
}

func main() {
	if addr := os.Getenv(echoVariable); addr != "" {
		_ = echo(addr) // ends with its one client
		return
	}
	for os.Getenv(burnVariable) != "" { // until it is killed
	}
	if os.Getenv(workerVariable) != "" {
		exitOn(serveShare())
		return
	}
	var o options
	flag.StringVar(&o.binary, "quorlock", "quorlock", "the server binary")
	flag.StringVar(&o.dir, "dir", "",
		"where to make the data folders; it should be on a real disk (default: the temporary folder)")
	flag.StringVar(&o.chart, "chart", "", "write an SVG chart to this file")
	flag.IntVar(&o.rounds, "rounds", 5, "rounds of each row")
	flag.DurationVar(&o.each, "duration", time.Second, "length of one system's turn in a round")
	flag.DurationVar(&o.saturate, "saturate", 10*time.Minute, "how long to keep every core busy")
	flag.IntVar(&o.fleet.size, "fleet-size", 5000, "clients in a fleet")
	flag.DurationVar(&o.fleet.attempt, "fleet-attempt", 2*time.Second,
		"time-out of a fleet client's first attempt at its cycle; each retry has half as long again")
	flag.StringVar(&o.fleet.logs, "fleet-logs", "", "keep the logs of each fleet's nodes and workers in this folder")
	flag.StringVar(&o.fleet.profiles, "fleet-profiles", "",
		"write to this folder a CPU profile of one worker of each fleet, from the fault to the last cycle")
	pattern := func(to **regexp.Regexp, name, preset, usage string) {
		*to = regexp.MustCompile(preset)
		flag.Func(name, usage+" that match this regular expression; ^$ for none", func(text string) (err error) {
			*to, err = regexp.Compile(text)
			return err
		})
	}
	pattern(&o.rows, "rows", "", "run only the comparisons")
	pattern(&o.costs, "costs", "", "run only the measurements of cost and growth")
	pattern(&o.rivals, "rivals", "", "start only the rivals")
	pattern(&o.fleet.cases, "fleets", "token|certs",
		"of the fleets {quorlock,etcd}-{token,certs,plain}-{killed,frozen,handed-over,all-restarted},\n"+
			"where etcd has no token and the default leaves out plain, run only those")
	flag.Parse()
	if o.rounds < 1 || o.each <= 0 || o.fleet.size < 1 || o.fleet.attempt <= 0 || flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o)
	stop()
	exitOn(err)
}

func exitOn(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "\npeerbench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options) (err error) {
	if o.dir, err = os.MkdirTemp(o.dir, "peerbench-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(o.dir)) }()
	if err := describeMachine(ctx, o.dir, os.Stdout); err != nil {
		return err
	}
	if err := compare(ctx, o); err != nil {
		return err
	}
	if err := measureFleets(ctx, o); err != nil {
		return err
	}
	return measureCosts(ctx, o)
}

// rival is a system that the benchmark must stop.
type rival interface {
	system
	stop()
}

func compare(ctx context.Context, o options) (err error) {
	var f systems
	if len(o.chosen(f.rows())) == 0 {
		return nil
	}
	f.ours, err = startQuorlock(ctx, o.binary, o.dir, credentials{})
	defer f.ours.stop()
	if err != nil {
		return err
	}
	for _, r := range []struct {
		name  string
		slot  *system
		start func() (rival, error)
	}{
		{"redis", &f.redis, func() (rival, error) { return startRedis(ctx, o.dir, 1) }},
		{"redlock", &f.redlock, func() (rival, error) { return startRedis(ctx, o.dir, 3) }},
		{"etcd", &f.etcd, func() (rival, error) { return startEtcd(ctx, o.dir, credentials{}) }},
		{"zookeeper", &f.zookeeper, func() (rival, error) { return startZookeeper(ctx, o.dir) }},
	} {
		if !o.rivals.MatchString(r.name) {
			continue
		}
		started, err := r.start()
		defer started.stop()
		if errors.As(err, new(notInstalled)) {
			fmt.Printf("Skipped %s: %v.\n\n", r.name, err)
			continue
		}
		if err == nil {
			err = warmUp(ctx, started)
		}
		*r.slot = started
		if err != nil {
			return fmt.Errorf("%s: %w", r.name, err)
		}
	}
	return o.runRows(ctx, o.chosen(f.rows()))
}

func (o options) chosen(rows []row) []row {
	return slices.DeleteFunc(rows, func(r row) bool { return !o.rows.MatchString(r.name) })
}

func warmUp(ctx context.Context, s system) error {
	slow, ok := s.(interface{ warmUp() time.Duration })
	if !ok {
		return nil
	}
	fmt.Fprintf(os.Stderr, "warming up %s\n", s.label())
	steps, _, done, err := load{clients: 64}.prepare(ctx, s)
	defer done()
	if err == nil {
		_, err = drive(ctx, steps, slow.warmUp(), new(histogram))
	}
	return err
}

func (o options) runRows(ctx context.Context, rows []row) error {
	for _, r := range rows {
		fmt.Fprintf(os.Stderr, "%s ", r.name)
		if err := r.run(ctx, o.rounds, o.each, os.Stderr); err != nil {
			return err
		}
		fmt.Fprintln(os.Stderr)
	}
	fmt.Printf("\nAims missed: %d.\n\n", printTable(os.Stdout, rows))
	if o.chart != "" {
		return writeChart(o.chart, rows)
	}
	return nil
}
