package mutants

import "github.com/quorlock/quorlock/jepsen/internal/overlay"

// mutant is one bug, and what should catch it.
type mutant struct {
	name     string
	edits    []overlay.Edit // none for the unchanged code
	detector detector
}

type list = []string

const (
	raftnode = "cluster/internal/raftnode"
	session  = "rpc/session"
	keyspace = "rpc/redis/internal/keyspace"
)

func edit(pkg, file, old, replacement string) []overlay.Edit {
	return []overlay.Edit{{Package: "./" + pkg, File: file, Old: old, New: replacement}}
}

func test(pkg, name string) goTests { return goTests{pkg, list{name}} }

// These are planted more than once, because each detector has checks of its own.
var (
	noFence    = edit("cluster/term", "fence.go", "if lease > 0 {", "if false {")
	earlyReply = edit("cluster/term", "link.go", "case r.Timing == locks.AtOnce:", "case r.Timing != locks.UnderLease:\n\t\tt.Sync()")
	noReceipts = edit("locks", "once.go", "case known != nil:", `case known != nil && req.Key != "":`)
	noOnce     = edit("locks", "once.go", "case known != nil:", `case known != nil && req.Key == "":`)
	noDeferral = edit("locks", "acquire.go", "case t.awaitRecall(", "case false && t.awaitRecall(")
	noCeiling  = edit("locks", "load.go",
		"max(from.Counter.Last, from.Counter.Ceiling, from.Counter.Floor)", "max(from.Counter.Last, from.Counter.Floor)")
)

var catalogue = []mutant{
	{"no-epoch", edit("fsm", "state.go", "if !p.follows(s.live.Position) {", "if false {"), simulation{}},
	{"endless-lease", edit("cluster/term", "lease.go",
		"proposedAt.Add(l.length - locks.Drift(l.length))", "proposedAt.Add(time.Hour)"), simulation{}},
	{"lease-from-commit", edit("cluster/term", "term.go", "t.committed, batch.cutAt)", "t.committed, t.now)"), simulation{}},
	{"lease-from-newest-batch", edit("cluster/term", "term.go", "t.committed, batch.cutAt)", "t.committed, t.cutAt)"), simulation{}},
	{"lease-from-any-batch", edit("cluster/term", "lease.go", " && batch >= l.namedFrom", ""),
		test("cluster/term", "TestOnlyBatchesSinceTheLeaseWasLastGivenUpRenewIt")},
	{"all-batches-committed", edit("locks", "changes.go", "min(t.committed+1, t.open-1)", "t.open - 1"), simulation{}},
	{"ceiling-in-flight", edit("locks", "changes.go", "if t.raisedIn <= t.committed {", "if true {"),
		test("locks", "TestACeilingCountsOnlyOnceItsOwnBatchHasCommitted")},
	{"no-cap", edit(session, "receive.go", "min(m.Deadline, m.Cap)", "m.Deadline"), simulation{}},
	{"no-fence", noFence, simulation{}},
	{"fence-not-inherited", edit("cluster/term", "fence.go", "if f.up {", "if false {"), simulation{}},
	{"expiry-uncommitted", edit("locks", "release.go",
		"if c.state == claimWaiting {\n\t\tt.drop(c)", "if true {\n\t\tt.drop(c)"), simulation{}},
	{"early-reply", earlyReply, simulation{}},
	{"retry-twice", noReceipts, simulation{}},
	{"no-ceiling", noCeiling, simulation{}},
	{"no-sequence-ceiling", edit("locks", "sequence.go", "if q.last > q.safe {", "if false {"), simulation{}},
	{"no-drift-margin", edit("locks", "types.go", "return d / 64", "return 0"), simulation{}},
	{"unloaded-hold-unseen", edit("locks", "lazyload.go",
		"if w := t.lookup(name); w != nil {", "if w := t.words.byName.get(name); w != nil {"), simulation{}},
	{"resume-drops-nothing", edit("locks", "resume.go", "if l.kept {", "if true {"), simulation{}},
	{"stale-across-epochs", edit("fsm", "state.go", "s.Summary().Position.Epoch != confirmed", "false"), simulation{}},
	{"new-token-invalid", edit("fsm", "state.go", "case token > s.live.Counter.Last:", "case false:"), simulation{}},

	{"cache-outlives-lease", edit(session, "cache.go", "!s.Check(e.hold, s.cache.now) || ", ""), simulation{}},
	{"cache-durable-uncommitted", edit(session, "cache.go", "return e.hold.Durable() ||", "return true ||"), simulation{}},
	{"cache-other-terms", edit(session, "cache.go", "n == nil || n.terms != termsOf(&c.Request)", "n == nil"), simulation{}},
	{"cache-two-users", edit(session, "cache.go", "s.end(from, Released, \"\")", ""), simulation{}},
	{"cache-call-unawaited", edit(session, "cache.go", " && e.calls == 0", ""), simulation{}},
	{"cache-stale-value", edit(session, "cache.go", "s.dropEntry(c.On)", ""), simulation{}},
	{"cache-unpermitted", edit(session, "cache.go", "case !m.Cached:", "case false:"), simulation{}},
	{"cache-newest-first", edit(session, "cache.go", "next := n.waiters[0]", "next := n.waiters[len(n.waiters)-1]"), simulation{}},
	{"cache-wait-endless", edit(session, "cachewait.go", "s.tendBy(c.waitUntil)", ""), simulation{}},
	{"cache-idle-for-good", edit(session, "cachelimits.go", "s.tendBy(k.now + idleLife)", ""), simulation{}},
	{"recall-ignored", edit(session, "cache.go", "s.giveBack(h.entry.name)", ""), simulation{}},
	{"recall-unanswered", edit(session, "cache.go", "if !h.releasing {", "if false {"), simulation{}},
	{"recall-not-repeated", edit("locks", "resume.go", "t.repeatRecalls(s, listed)", ""), simulation{}},
	{"waiter-recalls-nothing", edit("locks", "queue.go", "t.recall(w)", ""), simulation{}},
	{"cached-before-waiter", edit("locks", "acquire.go", "t.wanted(c.entries[0].word)", "false"), simulation{}},
	{"try-recalls-nothing", noDeferral, simulation{}},
	{"put-recalls-nothing", edit("locks", "once.go", "req.needsFreeNames() &&", "false &&"), simulation{}},
	{"wait-ends-before-recall", edit("locks", "release.go", "if t.prolongWait(c) {", "if false {"), simulation{}},
	{"silent-holder-dropped", edit("locks", "recall.go", "{ t.recalls.note(r) }",
		"{ if e := r.word.holders.head; e != nil && e.claim.cached() { t.drop(e.claim) }; t.recalls.note(r) }"), simulation{}},

	{"follower-cut-off", edit("cluster", "read.go",
		"n.reads.Wait(ctx, len(holds)); err != nil {", "n.reads.Wait(ctx, len(holds)); err != nil && n.raft.IsLeader() {"),
		scenario{list{"cut-minority"}, list{"validate"}}},
	{"no-fence-real", noFence, scenario{list{"kill-uncommitted"}, list{"fast"}}},
	{"early-reply-real", earlyReply, scenario{list{"kill-uncommitted"}, list{"counter", "mutex"}}},
	{"retry-twice-real", noReceipts, scenario{list{"drop-replies"}, list{"counter"}}},
	{"no-ceiling-real", noCeiling, scenario{list{"kill-uncommitted"}, list{"fast"}}},
	{"try-recalls-nothing-real", noDeferral, scenario{list{"hand-over"}, list{"cached"}}},
	{"journal-unsynced", edit("cluster/internal/logstore", "journal.go", "return fsync.Data(j.file)", "return nil"),
		scenario{list{"power-all"}, list{"counter", "mutex"}}},
	{"once-ignored", noOnce, scenario{list{"drop-replies"}, list{"value"}}},
	{"once-ignored-http", noOnce, scenario{list{"drop-replies"}, list{"http"}}},
	{"deadlock-unseen", edit("locks", "deadlock.go", "if c.owner == nil ||", "if true ||"),
		scenario{list{"hand-over"}, list{"owner"}}},
	{"upgrade-lets-go", edit("rpc/client", "convert.go", "whileHeld, stop := h.within(ctx)",
		"op.On, _ = nil, h.Unlock(ctx)\n\twhileHeld, stop := context.WithCancel(ctx)"),
		scenario{list{"hand-over"}, list{"convert"}}},
	{"secret-forgotten", edit("locks", "load.go", "r.Label, r.Secret)", `r.Label, "")`),
		scenario{list{"hand-over"}, list{"saved"}}},

	{"vote-unsaved", edit(raftnode, "vote.go", "s.SaveVote(s.voteTerm, string(value))", "s.SaveTerm()"),
		test(raftnode, "TestACrashInsideAVoteGivesNoneToAStaleLog")},
	{"vote-unflushed", edit("cluster/internal/logstore", "vote.go", "if v == s.flushed {", "if true {"),
		test("cluster/internal/logstore", "TestAVoteSurvivesACrashBeforeInsideAndAfterAFlush")},
	{"term-unsaved", edit("cluster/internal/logstore", "store.go", "s.append(s.Vote(), entries)", "s.append(s.saved, entries)"),
		test(raftnode, "TestATermIsSavedWithTheFirstThingDoneInIt")},
	{"bootstrap-not-resumed", edit(raftnode, "configuration.go", "len(voters) == 0 || last > 0", "true || last > 0"),
		test("cluster", "TestANodeLeadsAfterACrashAtAnyWriteOfItsFirstStart")},
	{"commit-uncapped", edit(raftnode, "inbound.go",
		"min(req.LeaderCommitIndex, lastIndex(req))", "min(req.LeaderCommitIndex)"),
		test(raftnode, "TestAFollowerCommitsNoFurtherThanItsLeaderHasChecked")},
	{"snapshot-loop", edit(raftnode, "inbound.go", "Term: req.PrevLogTerm}) == snapshot", "Term: 0}) == snapshot"),
		test(raftnode, "TestASnapshotReplacesAStaleSuffixWhereverItEnds")},
	{"stale-suffix-kept", edit(raftnode, "storage.go", "return s.DeleteRange(first, snapshot.Index)", "return nil"),
		test(raftnode, "TestASnapshotReplacesAStaleSuffixWhereverItEnds")},
	{"snapshot-unsynced", edit("cluster/internal/datadir", "snapshots.go", "err = s.store.sync(s.dir)", ""),
		test("cluster/internal/datadir", "TestTheFoldersThatNameASnapshotAreSyncedBeforeItCounts")},
	{"wiped-node-goes-on", edit("cluster/internal/membership", "admit.go", "if len(me.InitialMembers) == 1 &&", "if false &&"),
		test("cluster", "TestAWipedFirstNodeStopsWhenItsOldClusterCalls")},
	{"panic-called-damage", edit(raftnode, "node.go",
		`fmt.Errorf("cannot start Raft: %v", p)`, `fmt.Errorf("%w: %v", fsm.ErrDamaged, p)`),
		test(raftnode, "TestAPanicInRaftsStartIsNotCalledDamage")},
	{"addition-unagreed", edit("cluster/internal/identity", "book.go", "p.Level < level", "p.Level < 0"),
		test("cluster", "TestAnAdditionIsUsedOnlyWhileEveryMemberUnderstandsIt")},
	{"damage-called-torn", edit("cluster/internal/logstore", "journal.go", "case saltOf(data[at:]) == want:", "case false:"),
		test("cluster/internal/logstore", "TestDamageIsNotTakenForATornRecord")},
	{"zeroes-called-torn", edit("cluster/internal/logstore", "journal.go", "case filled &&", "case false &&"),
		test("cluster/internal/logstore", "TestDamageIsNotTakenForATornRecord")},
	{"leader-write-unawaited", edit(raftnode, "transport.go", "return t.node.storage.waitDurableUpTo(lastIndex(req))", "return nil"),
		test("rpc/server", "TestOneFollowersDiskIsNoQuorum")},
	{"pipeline-ahead-of-disk", edit(raftnode, "pipeline.go", "t.acknowledged(m.request) != nil", "false"),
		test(raftnode, "TestAPipelinesAnswerWaitsForTheLeadersOwnWriteOfThatEntry")},
	{"batch-unbounded", edit("locks", "budget.go", "return t.journal.bytes >= batchBytes }", "return false }"),
		test("locks", "TestALargeSessionEndsOverSeveralBatches")},
	{"half-ended-session-resumed", edit("locks", "session.go", `s.secret+" ended"`, "s.secret"),
		test("locks", "TestTheNextLeaderFinishesASessionsEnd")},
	{"ended-session-granted", edit("locks", "queue.go", "if c.session.ended {", "if false {"),
		test("locks", "TestAnEndedSessionsWaiterIsNeverGranted")},
	{"no-quota", edit("locks", "budget.go", "> t.limits.StateBytes\n", "< 0\n"),
		test("locks", "TestAStateOverItsQuotaCanOnlyShrink")},
	{"oldest-handshake-first", edit("cluster/auth", "queue.go", "q.waiting.Back()", "q.waiting.Front()"),
		test("cluster/auth", "TestTheNewestHandshakeGoesNextAndTheOldestIsTurnedAway")},
	{"suspend-unseen", edit("rpc/client/internal/clock", "clock.go", " + session.Instant(k.slept.Load())", ""),
		test("rpc/client", "TestAMachineThatWakesDoesNotBelieveInItsHolds")},

	{"reads-unchecked", edit("locks", "transaction.go",
		"if !t.occupancy(name).same(", "if steps[i].Change != Unchanged && !t.occupancy(name).same("),
		test("locks", "TestATransactionChangesAllItsNamesOrNone")},
	{"deadline-unchecked", edit("locks", "step.go", " && o.Deadline == p.Deadline", ""),
		test("locks", "TestATransactionChangesAllItsNamesOrNone")},
	{"claim-unseen", edit("locks", "transaction.go", "} else if c.state == claimHeld {", "} else if false {"),
		test("locks", "TestUnownedHoldsAndClaimsExcludeEachOther")},
	{"removal-uncommitted", edit("locks", "transaction.go", `t.withdrawOnRequest(old, "removed by a transaction")`, "t.drop(old)"),
		test("locks", "TestARemovedHoldPassesOnOnlyOnceThatHasCommitted")},
	{"revocation-overtaken", edit("locks", "transaction.go", "w.revoked > 0 &&", "false &&"),
		test("locks", "TestATransactionWaitsForAnExpiryToCommit")},
	{"script-twice", noReceipts, test("rpc/redis", "TestAScriptWhoseReplyIsLostDoesNotApplyAgain")},
	{"guess-believed", edit(keyspace, "tx.go", "return !tx.guessed && !tx.changes()", "return !tx.changes()"),
		scenario{list{"hand-over"}, list{"redis"}}},
	{"time-guessed", edit(keyspace, "tx.go", "return tx.readTime && tx.guessed", "return false"),
		test("rpc/redis", "TestARemainingTimeIsThatOfTheCall")},
	{"stopped-script-kept", edit("rpc/redis", "eval.go", "tx.Rollback()", ""),
		test("rpc/redis", "TestAScriptThatIsCutShortChangesNothing")},
	{"endless-hold-dropped", edit("cluster/internal/recovery", "rebuild.go", "ok && hold.Unowned() &&", "false &&"),
		test("cluster/internal/recovery", "TestAHoldThatNeverEndsStaysLockedUnderANewToken")},
}

// Names lists the mutants.
func Names() (names []string) {
	for _, m := range catalogue {
		names = append(names, m.name)
	}
	return names
}
