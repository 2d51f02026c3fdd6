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
	"syscall"
	"time"
)

type options struct {
	binary, library, dir string
	chart, logs          string
	plain, list          bool
	rounds               int
	each, saturate       time.Duration
	rows, costs, rivals  *regexp.Regexp
	fleet                fleetOptions
}

func main() {
	if addr := os.Getenv(echoVariable); addr != "" {
		exitOn(serveEcho(addr))
	}
	if roundTrip := os.Getenv(relayVariable); roundTrip != "" {
		exitOn(serveRelay(roundTrip, os.Args[1:]))
	}
	for os.Getenv(burnVariable) != "" { // until it is killed
	}
	if os.Getenv(workerVariable) != "" {
		exitOn(serveShare())
		return
	}
	var o options
	flag.StringVar(&o.binary, "quorlock", "quorlock", "the server binary")
	flag.StringVar(&o.library, "library", "", `the folder of the C library and its header, from "make lib"`)
	flag.StringVar(&o.dir, "dir", "",
		"where to make the data folders; it should be on a real disk (default: the temporary folder)")
	flag.StringVar(&o.chart, "chart", "", "write an SVG chart to this file")
	flag.StringVar(&o.logs, "logs", "", "keep the logs of the rows' servers in this folder")
	flag.BoolVar(&o.plain, "plain", false, "run the rows and the costs without TLS, for every system")
	flag.BoolVar(&o.list, "list", false, "print the names of the rows, and measure nothing")
	flag.IntVar(&o.rounds, "rounds", 5, "rounds of each row; the longest rows have three at most")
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
	pattern(&o.rows, "rows", "", "run only the rows, named as by --list,")
	pattern(&o.costs, "costs", "", "run only the measurements of cost and growth")
	pattern(&o.rivals, "rivals", "", "of redis, redlock, etcd, zookeeper and plain (Quorlock without TLS), start only those")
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
	if o.list {
		listRows(ctx, o)
		return nil
	}
	if o.dir, err = os.MkdirTemp(o.dir, "peerbench-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(o.dir)) }()
	describeMachine(os.Stdout)
	if err := compare(ctx, o); err != nil {
		return err
	}
	if err := measureFleets(ctx, o); err != nil {
		return err
	}
	return measureCosts(ctx, o)
}

// unlessPlain returns s, or no security if --plain is set.
func (o options) unlessPlain(s security) security {
	if o.plain {
		return plain
	}
	return s
}
