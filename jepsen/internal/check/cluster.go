package check

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// replicas checks that nodes that had applied the same batch had the same state.
func replicas(h *history.History) *Result {
	type position struct{ epoch, batch uint64 }
	seen, compared := make(map[position]history.Replica), 0
	for _, r := range h.Replicas {
		at := position{r.Epoch, r.Batch}
		first, ok := seen[at]
		switch {
		case !ok:
			seen[at] = r
		case first.Digest != r.Digest:
			return violated(nil, "at batch %d of epoch %d, %s had digest %016x and %s had %016x",
				r.Batch, r.Epoch, first.Node, first.Digest, r.Node, r.Digest)
		case first.Node != r.Node && r.Epoch > 0:
			compared++
		}
	}
	if compared == 0 {
		return inconclusive("no two nodes were seen at the same batch")
	}
	return passed(compared, "comparisons at equal batches")
}

// EpochChange is the start of a leader's epoch, between two looks at the nodes.
type EpochChange struct{ After, By history.Time }

// EpochChanges lists the epochs after the first that was seen.
func EpochChanges(h *history.History) (changes []EpochChange) {
	var newest history.Replica
	for _, r := range h.Replicas {
		if r.Epoch > newest.Epoch && newest.Epoch > 0 {
			changes = append(changes, EpochChange{newest.At, r.At})
		}
		if r.Epoch > newest.Epoch || (r.Epoch == newest.Epoch && r.Batch > newest.Batch) {
			newest = r
		}
	}
	return changes
}

// intact checks that no node found its data folder damaged. No fault harms what has been synced.
func intact(h *history.History) *Result {
	for _, f := range h.Findings {
		if f.Topic == history.Intact && !f.OK {
			return violated(nil, "at %s, %s", history.Seconds(f.At), f.Detail)
		}
	}
	return nil
}

// recovery passes on what the runner found, once every fault was over.
func recovery(h *history.History) *Result {
	for _, f := range h.Findings {
		if !f.OK {
			return violated(nil, "expected that %s, but at %s: %s", f.Topic, history.Seconds(f.At), f.Detail)
		}
	}
	var found []string
	for _, topic := range []history.Topic{history.Recorded, history.Resumed, history.Drained, history.Converged,
		history.Survived} {
		if !shown(h, topic) {
			return inconclusive("the run ended before it could show that %s", topic)
		}
		found = append(found, string(topic))
	}
	return &Result{Summary: strings.Join(found, "; ")}
}

func shown(h *history.History, topic history.Topic) bool {
	return slices.ContainsFunc(h.Findings, func(f history.Finding) bool { return f.Topic == topic && f.OK })
}

// successEvery is the least rate at which each workload and carrier must succeed.
const successEvery = 2 * time.Second

// substance keeps a run in which little worked, or nothing broke, from passing.
func substance(h *history.History) *Result {
	successes := make(map[string]int)
	wanted := slices.Clone(h.Run.Workloads)
	for _, o := range h.Ops {
		if carrier := string(o.Carrier); carrier != "" && !slices.Contains(wanted, carrier) {
			wanted = append(wanted, carrier)
		}
		if o.Outcome == history.OK {
			successes[string(o.Carrier)]++
		}
		// That workload also has native holders, which say nothing of the port.
		if o.Outcome == history.OK && o.Workload != string(history.Redis) {
			successes[o.Workload]++
		}
	}
	if h.Run.Upgrade { // the port serves only after the last upgrade, which may end the run
		wanted = slices.DeleteFunc(wanted, func(name string) bool { return name == string(history.Redis) })
	}
	least := max(1, int(h.Run.Duration/successEvery))
	for _, name := range wanted {
		if successes[name] < least {
			return inconclusive("%s had %d successes, and needs %d", name, successes[name], least)
		}
	}
	effective := len(slices.DeleteFunc(slices.Clone(h.Faults), func(f history.Fault) bool { return !f.Effective }))
	switch {
	case len(h.Ops) == 0:
		return inconclusive("there were no operations")
	case effective == 0:
		return inconclusive("no fault took effect")
	}
	return &Result{
		Summary: fmt.Sprintf("%d operations; %d of %d faults took effect; %d new epochs",
			len(h.Ops), effective, len(h.Faults), len(EpochChanges(h))),
	}
}
