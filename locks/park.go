package locks

// maxParkedBytes bounds the names and values in parked requests, unless a
// quarter of the state's quota is less.
const maxParkedBytes = 64 << 20

// parking is the requests that wait for the fence to lift or a batch to commit.
type parking struct {
	list       []parked // in arrival order
	bytes      int
	claimBytes int             // what the acquires and transactions among them will add to a batch
	stores     map[string]bool // names with a parked store, which later ones must not pass
	since      Seq             // that of the request being run again; zero for a new one
}

type parked struct {
	session *Session
	sink    Sink // the attachment it came on; the client resends it on another
	since   Seq  // the batch that was open when it first waited for a commit
	request Request
}

// waitsForFence reports whether an operation could contradict what an earlier
// leader is still answering from memory.
func waitsForFence(op Op) bool {
	switch op {
	case OpRelease, OpExtend, OpRelabel, OpKeep, OpResume, OpOpen, OpClose, OpListen, OpUnlisten, OpEmit, OpWatch,
		OpInUse:
		return false
	default:
		return true
	}
}

// awaitsRevocation reports whether a request that finds w busy should wait for
// a commit. Followers may already show a revoked hold as gone, so "busy" could
// contradict them. Holds revoked after the request came are no reason to wait
// on, or it could starve on a large semaphore.
func (t *Table) awaitsRevocation(w *word) bool {
	return w.revoked > 0 && (t.parking.since == 0 || t.parking.since > t.committed)
}

// roomToPark readies a request to be kept, or refuses it and reports false.
func (t *Table) roomToPark(s *Session, req *Request) bool {
	if len(req.Fallback) > 0 {
		req.useFallback()
	}
	count, bytes := len(t.parking.list)+t.recalls.count, t.parking.bytes+t.recalls.bytes
	if count >= t.limits.Parked || (bytes > 0 && bytes+req.size() > min(maxParkedBytes, t.limits.StateBytes/4)) {
		t.reject(s, req, Full, "too many requests are waiting for the leader")
		return false
	}
	return true
}

// park keeps a request for later, and reports whether there was room.
func (t *Table) park(s *Session, req *Request) bool {
	if !t.roomToPark(s, req) {
		return false
	}
	p := &t.parking
	since := p.since
	if !t.fenced {
		t.awaited = true
		if since == 0 {
			since = t.open
		}
	}
	p.list = append(p.list, parked{s, s.sink, since, *req})
	p.bytes += req.size()
	if req.Op == OpAcquire || req.Op == OpTransact {
		p.claimBytes += t.cost(s, req)
	}
	return true
}

// unpark runs the parked requests again. Some may park anew.
func (t *Table) unpark() {
	if t.fenced || len(t.parking.list) == 0 {
		return
	}
	list := t.parking.list
	t.parking = parking{}
	for i := range list {
		if p := &list[i]; p.session.sink == p.sink {
			t.parking.since = p.since
			t.run(p.session, &p.request)
		}
	}
	t.parking.since = 0
}
