package mutants

import "github.com/quorlock/quorlock/jepsen/internal/overlay"

// mutant is one bug, and what should catch it.
type mutant struct {
	name  string
	edits []overlay.Edit
	real  *scenario // nil for the simulation
}

// scenario is the part of a run that bears on one bug.
type scenario struct{ faults, workloads []string }

type list = []string

func edit(pkg, file, old, replacement string) []overlay.Edit {
	return []overlay.Edit{{Package: "./" + pkg, File: file, Old: old, New: replacement}}
}

// These are planted twice, because the simulation and real runs have checkers of their own.
var (
	noFence    = edit("cluster/term", "fence.go", "if lease > 0 {", "if false {")
	earlyReply = edit("cluster/term", "link.go", "case r.Timing == locks.AtOnce:", "case r.Timing != locks.UnderLease:\n\t\tt.Sync()")
	noReceipts = edit("locks", "once.go", "case known != nil:", "case known != nil && req.Key != \"\":")
	noCeiling  = edit("locks", "load.go", "max(from.Counter.Last, from.Counter.Ceiling, from.Counter.Floor)", "max(from.Counter.Last, from.Counter.Floor)")
)

var catalogue = []mutant{
	{name: "no-epoch", edits: edit("fsm", "state.go", "if !p.follows(s.live.Position) {", "if false {")},
	{name: "endless-lease", edits: edit("cluster/term", "lease.go", "proposedAt.Add(l.length - locks.Drift(l.length))", "proposedAt.Add(time.Hour)")},
	{name: "lease-from-commit", edits: edit("cluster/term", "term.go", "t.lease.renew(t.cutAt)", "t.lease.renew(t.now)")},
	{name: "no-cap", edits: edit("rpc/session", "receive.go", "min(m.Deadline, m.Cap)", "m.Deadline")},
	{name: "no-fence", edits: noFence},
	{name: "fence-not-inherited", edits: edit("cluster/term", "fence.go", "if f.up {", "if false {")},
	{name: "expiry-uncommitted", edits: edit("locks", "release.go", "if c.state == claimWaiting {\n\t\tt.drop(c)", "if true {\n\t\tt.drop(c)")},
	{name: "early-reply", edits: earlyReply},
	{name: "retry-twice", edits: noReceipts},
	{name: "no-ceiling", edits: noCeiling},
	{name: "no-sequence-ceiling", edits: edit("locks", "sequence.go", "if q.last > q.safe {", "if false {")},
	{name: "no-drift-margin", edits: edit("locks", "types.go", "return d / 64", "return 0")},
	{name: "dormant-hold-unseen", edits: edit("locks", "dormant.go", "if w := t.lookup(name); w != nil {", "if w := t.words.byName.get(name); w != nil {")},
	{name: "resume-drops-nothing", edits: edit("locks", "session.go", "if l.kept {", "if true {")},

	{"follower-cut-off", edit("cluster", "read.go",
		"n.catchUp(ctx, len(holds)); err != nil {", "n.catchUp(ctx, len(holds)); err != nil && n.currentReign().leader == n.id {"),
		&scenario{list{"cut-minority"}, list{"validate"}}},
	{"no-fence-real", noFence, &scenario{list{"kill-uncommitted"}, list{"fast"}}},
	{"early-reply-real", earlyReply, &scenario{list{"kill-uncommitted"}, list{"counter", "mutex"}}},
	{"retry-twice-real", noReceipts, &scenario{list{"drop-replies"}, list{"counter"}}},
	{"no-ceiling-real", noCeiling, &scenario{list{"kill-uncommitted"}, list{"fast"}}},
}

// Names lists the mutants.
func Names() (names []string) {
	for _, m := range catalogue {
		names = append(names, m.name)
	}
	return names
}
