package cli

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/loadgen"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/rpc/client"
)

var (
	benchGuarantees = []string{"durable", "fast"}
	benchCarriers   = []string{"tcp", "shm"}
)

type benchFlags struct {
	guarantees, carriers []string
	clients              []int
	load                 loadgen.Case // what all cases share
}

type benchView struct {
	Guarantee string `json:"guarantee"`
	Carrier   string `json:"carrier"`
	Clients   int    `json:"clients"`
	loadgen.Result
}

func benchCommand() *cobra.Command {
	var f benchFlags
	cmd := clientCommand(&cobra.Command{
		Use:   "bench",
		Short: "Measure lock cycles for each guarantee and carrier",
		Long: `Measure cycles, each an acquire and a release with both answered, for each guarantee and carrier.

The clients are goroutines that share one connection. Each starts a cycle when its last has
ended, so a stall counts once per client. Shared memory needs the leader on this machine.`,
		Example: `  quorlock bench
  quorlock bench --guarantee fast --carrier tcp --clients 1,8,64 --duration 10
  quorlock bench --clients 16 --locks 1   # all contend for one lock`,
	}, 0, 0, f.run)
	flags := cmd.Flags()
	flags.StringSliceVar(&f.guarantees, "guarantee", benchGuarantees, "which guarantees to measure")
	flags.StringSliceVar(&f.carriers, "carrier", benchCarriers, "which carriers to measure")
	flags.IntSliceVar(&f.clients, "clients", []int{1, 64}, "numbers of concurrent clients to measure")
	durationVar(flags, &f.load.Duration, "duration", "", 2*time.Second, "how long to measure each case")
	durationVar(flags, &f.load.WarmUp, "warm-up", "", 300*time.Millisecond,
		"how long to run each case before measuring it")
	flags.UintVar(&f.load.Locks, "locks", 0, "how many locks the clients share (default: one each)")
	flags.StringVar(&f.load.Prefix, "lock-prefix", "bench.", "what the locks' names begin with")
	completeFlag(cmd, "guarantee", benchGuarantees...)
	completeFlag(cmd, "carrier", benchCarriers...)
	return cmd
}

func (f *benchFlags) check() error {
	among := func(flag string, given, known []string) error {
		if len(given) == 0 || slices.ContainsFunc(given, func(s string) bool { return !slices.Contains(known, s) }) {
			return fmt.Errorf("--%s: want %s", flag, strings.Join(known, " or "))
		}
		return nil
	}
	const mostClients = 4096
	if len(f.clients) == 0 || slices.Min(f.clients) < 1 || slices.Max(f.clients) > mostClients {
		return fmt.Errorf("--clients must be from 1 to %d", mostClients)
	}
	if f.load.Duration == 0 {
		return errors.New("--duration must be above zero")
	}
	return errors.Join(among("guarantee", f.guarantees, benchGuarantees), among("carrier", f.carriers, benchCarriers))
}

func (f *benchFlags) run(c *call) error {
	if err := f.check(); err != nil {
		return err
	}
	clients := map[string]*client.Client{}
	for _, carrier := range f.carriers {
		cfg := c.cfg
		cfg.Lazy = false
		if carrier == "shm" {
			cfg.Transport = client.Automatic // which answers at once if the leader is elsewhere
		}
		cl, err := client.Dial(c.ctx, cfg)
		if err != nil {
			return err
		}
		defer func() { _ = cl.Close() }()
		if carrier == "shm" && cl.Transport() != client.SharedMemory {
			if len(f.carriers) == 1 {
				return errors.New("shared memory needs Linux, and the leader on this machine")
			}
			output.Warn("skipping shared memory, which needs Linux, and the leader on this machine")
			continue
		}
		clients[carrier] = cl
	}
	const row = "%-9s  %-7s  %7s  %10s  %8s  %8s  %8s  %8s  %8s  %6s\n"
	if !c.json {
		fmt.Fprintf(c.out, row, "GUARANTEE", "CARRIER", "CLIENTS", "CYCLES/S", "P50", "P90", "P99", "P99.9",
			"MAX", "ERRORS")
	}
	var results []benchView
	for _, n := range f.clients {
		for _, guarantee := range f.guarantees {
			for _, carrier := range f.carriers {
				if clients[carrier] == nil {
					continue
				}
				load := f.load
				load.Name = fmt.Sprintf("%s over %s, %d at once", guarantee, carrier, n)
				load.Fast, load.Clients = guarantee == "fast", n
				v, err := loadgen.Measure(c.ctx, clients[carrier], load)
				if err != nil {
					return err
				}
				results = append(results, benchView{guarantee, carrier, n, v})
				if !c.json {
					fmt.Fprintf(c.out, row, guarantee, carrier, strconv.Itoa(n),
						strconv.FormatFloat(v.PerSecond, 'f', 0, 64),
						output.Duration(v.P50), output.Duration(v.P90), output.Duration(v.P99),
						output.Duration(v.P999), output.Duration(v.Max), output.Decimal(v.Errors))
				}
			}
		}
	}
	return answer(c, results, "")
}
