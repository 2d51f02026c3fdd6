package locks

import (
	"slices"
	"time"
)

var features = []string{"time", "faults", "scope", "signals", "values", "objects", "ranks", "owners", "several",
	"semaphores", "shared", "saved", "ttl", "misuse", "transactions", "cached"}

func pick[T any](w *world, from ...T) T { return from[w.IntN(len(from))] }

// sometimes rolls the dice for a feature. The empty one is in every run.
func (w *world) sometimes(feature string, percent int) bool {
	return !w.off[feature] && w.IntN(100) < percent
}

func (w *world) maybe(feature string, percent int, f Flags) Flags {
	if w.sometimes(feature, percent) {
		return f
	}
	return 0
}

// span returns a duration that ends at no other request's deadline, since the
// order of simultaneous expiries is left open.
func (w *world) span() time.Duration {
	return time.Duration(pick(w, 30, 100, 300, 1000))*time.Millisecond + time.Duration(w.lastID)
}

func (w *world) secret() string { return pick(w, "s1", "s2", "s3") }

func (w *world) request(c *client) Request {
	req := Request{ID: w.newID(), Flags: w.maybe("", 50, Fast), Names: []string{pick(w, w.names...)}}
	if w.sometimes("ttl", 35) {
		req.TTL = w.span()
	}
	switch {
	case w.sometimes("signals", 20):
		w.signalRequest(&req)
	case w.sometimes("objects", 20):
		w.objectRequest(&req)
	case w.sometimes("values", 20):
		w.storeRequest(c, &req)
	case w.sometimes("transactions", 15):
		w.transactionRequest(&req)
	case w.sometimes("ranks", 6):
		req.Op, req.Operand = OpRank, w.Uint64N(4)
	case w.sometimes("", 3):
		req.Op = pick(w, OpOpen, OpOpen, OpClose, OpKeep)
	case w.sometimes("", 5+20*len(where(w.twin.claims, func(d *twinClaim) bool { return d.Session == c.id }))):
		req.Op = pick(w, OpRelease, OpRelease, OpRelease, OpRelease, OpRelease, OpExtend, OpExtend, OpRelabel)
		if w.sometimes("cached", 20) {
			req.Op = OpInUse
		}
		req.Flags, req.Label = req.Flags|w.maybe("saved", 30, Cancel), pick(w, "", "label", "other")
		w.aim(c, &req)
	default:
		w.acquireRequest(c, &req)
	}
	if req.Recorded() {
		req.Acked = req.ID - RequestID(w.IntN(int(req.ID))) - 1
		if w.IntN(5) == 0 {
			req.Key = pick(w, "k1", "k2")
		}
	}
	if w.sometimes("misuse", 4) {
		req.Flags ^= 1 << w.IntN(16)
	}
	return req
}

// aim points a request at a claim: usually one of the client's that still exists.
func (w *world) aim(c *client, req *Request) {
	if w.sometimes("saved", 25) {
		req.Secret = w.secret()
		if target := w.twin.withSecret(req.Secret); target != nil && w.IntN(4) > 0 {
			req.Names = []string{pick(w, target.names...)}
		}
		return
	}
	if w.sometimes("misuse", 10) {
		c = &w.clients[w.IntN(len(w.clients))]
	}
	claims := slices.DeleteFunc(slices.Clone(c.claims), func(k known) bool {
		return w.twin.find(c.id, Request{Claim: k.handle}) == nil && w.IntN(10) > 0
	})
	req.Claim = noClaim
	if len(claims) > 0 {
		k := pick(w, claims...)
		req.Claim, req.Names = k.handle, k.names[:1]
	}
}

func (w *world) acquireRequest(c *client, req *Request) {
	req.Op, req.Label = OpAcquire, pick(w, "", "", "label")
	req.Wait = pick(w, 0, w.span(), WaitForever, WaitForever)
	req.Flags |= w.maybe("", 20, Provisional) | w.maybe("faults", 20, OnDisconnect)
	if w.sometimes("owners", 90) {
		req.Owner = pick[OwnerID](w, 1, 1, 1, 2)
	}
	switch {
	case w.sometimes("shared", 35) && w.convert(c, req):
		return
	case !w.off["semaphores"] && (req.Names[0] == "a.y") != (w.IntN(20) == 0):
		req.Limit = pick[uint32](w, 3, 3, 3, 3, 3, 3, 3, 2)
		req.Weight = w.Uint32N(3)
	case w.sometimes("shared", 60):
		req.Flags |= Shared | w.maybe("", 30, Pass)
	}
	for w.sometimes("several", 30) {
		req.Names = append(req.Names, pick(w, w.names...))
	}
	if len(req.Names) == 1 {
		req.Flags |= w.maybe("values", 50, WithValue) | w.maybe("values", 10, IfExists)
	}
	switch {
	case len(req.Names) == 1 && w.sometimes("cached", 50):
		req.Flags, req.Owner, req.TTL = req.Flags|Cached, 0, 0
	case w.sometimes("saved", 25):
		req.Flags, req.Owner, req.TTL, req.Secret = req.Flags&^OnDisconnect|Detached, 0, 3*w.span(), w.secret()
		req.Flags |= w.maybe("", 20, Again)
	case w.sometimes("saved", 20):
		req.Flags, req.Owner, req.Under = req.Flags&^OnDisconnect|Detached, 0, w.secret()
		req.Secret = pick(w, "", "s3")
	case w.sometimes("saved", 5):
		req.Secret = w.secret()
	}
}

// convert usually makes req an upgrade or a downgrade, if the client has a hold.
func (w *world) convert(c *client, req *Request) bool {
	aimed := *req
	w.aim(c, &aimed)
	from := w.twin.find(c.id, aimed)
	if aimed.Secret != "" || ((from == nil || from.Waiting) && w.IntN(10) > 0) {
		return false
	}
	*req = aimed
	if from == nil || !from.Flags.Has(Shared) {
		req.Flags |= Shared
	}
	return true
}

func (w *world) storeRequest(c *client, req *Request) {
	req.Op, req.Data, req.Tag = OpStore, pick(w, "", "v", "longer"), w.Uint32N(2)
	req.Flags |= pick(w, 0, 0, 0, 0, IfExists, IfAbsent, Delete, Touch, KeepTTL) | w.maybe("", 40, Unlock)
	if len(c.claims) > 0 && w.IntN(2) == 0 {
		w.aim(c, req)
	}
	if w.IntN(4) == 0 {
		req.Version = w.twin.values[req.Names[0]].Version + Token(w.IntN(2))
	}
}

func (w *world) objectRequest(req *Request) {
	req.Op = pick(w, OpCreateObject, OpGetObject, OpReleaseObject, OpDestroyObject, OpAdd, OpCompareSwap, OpLoad, OpNext)
	req.Operand, req.Expect = pick(w, 0, 1, 2, ^uint64(0)), w.Uint64N(3)
	req.Flags |= w.maybe("", 30, Create)
	if w.IntN(4) == 0 {
		req.Version = w.twin.objects[req.Names[0]].ID + Token(w.IntN(2))
	}
}

func (w *world) signalRequest(req *Request) {
	req.Op, req.Listener = pick(w, OpListen, OpListen, OpUnlisten, OpEmit, OpEmit, OpEmit, OpWatch), pick[RequestID](w, 1e6, 2e6)
	switch req.Op {
	case OpEmit:
		req.Names, req.Data = []string{pick(w, "a", "a.x", "a.x", "a.x.y", "b.x", "a.*")}, "signal"
	case OpWatch:
		req.Names, req.Label = nil, pick(w, "", "a", "a.", "a.x", "b")
		req.Flags |= w.maybe("", 60, Prefix)
	default:
		req.Names, req.Label = []string{pick(w, "a.x", "a.*", "a.>", "a.>", "*.x", ">", "a.x*")}, pick(w, "", "g")
		if req.Op == OpUnlisten && w.IntN(3) == 0 {
			req.Names = nil
		}
	}
}
