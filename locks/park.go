package locks

// parked is a request that waits for the fence to lift or a batch to commit.
type parked struct {
	session *Session
	sink    Sink // the attachment it came on; the client resends it on another
	request Request
}

// waitsForFence reports whether an operation could contradict what an earlier
// leader is still answering from memory.
func waitsForFence(op Op) bool {
	switch op {
	case OpRelease, OpExtend, OpKeep, OpResume, OpOpen, OpClose, OpListen, OpUnlisten, OpEmit, OpWatch:
		return false
	default:
		return true
	}
}

// maxParkedData bounds the values in parked requests.
const maxParkedData = 64 << 20

func (t *Table) park(s *Session, req *Request) {
	if len(t.parked) >= t.limits.Parked || t.values.parked+len(req.Data) > maxParkedData {
		t.reject(s, req, Full, "too many requests are waiting for the leader")
		return
	}
	t.parked = append(t.parked, parked{s, s.sink, *req})
	t.values.parked += len(req.Data)
	t.awaited = t.awaited || !t.fenced
}

// unpark runs the parked requests again. Some may park anew.
func (t *Table) unpark() {
	if t.fenced || len(t.parked) == 0 {
		return
	}
	list := t.parked
	t.parked, t.values.parked = nil, 0
	for i := range list {
		if p := &list[i]; p.session.sink == p.sink {
			t.run(p.session, &p.request)
		}
	}
}
