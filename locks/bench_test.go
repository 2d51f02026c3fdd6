package locks

import (
	"strconv"
	"testing"
	"time"
)

// driver is a session that keeps only the last grant or queue place.
type driver struct {
	*rig
	session *Session
	id      RequestID
	last    Result
}

func (d *driver) Congested() bool { return false }

func (d *driver) Deliver(r *Result) {
	if r.Claim != 0 {
		d.last.Claim, d.last.Lock = r.Claim, r.Lock
	}
}

// newDriver starts with so many holds on other names.
func newDriver(b *testing.B, holds int) *driver {
	d := &driver{rig: newRig(b, Limits{})}
	d.session = d.join()
	d.Attach(d.session, d, nil)
	d.do(&Request{Op: OpResume})
	for i := range holds {
		d.do(&Request{Op: OpAcquire, Names: []string{"jobs." + strconv.Itoa(i)}, TTL: time.Hour})
	}
	d.commit()
	b.ReportAllocs()
	return d
}

func (d *driver) do(req *Request) Handle {
	d.id++
	req.ID = d.id
	d.Do(d.session, req)
	return d.last.Claim
}

// BenchmarkCycle is an uncontended acquire and release.
func BenchmarkCycle(b *testing.B) {
	for _, c := range []struct {
		name     string
		holds    int
		ttl      time.Duration
		byHandle bool
	}{
		{"handle", 0, 0, true},
		{"name", 0, 0, false},
		{"ttl", 0, time.Second, true},
		{"ttl among a million holds", 1_000_000, time.Second, true},
	} {
		b.Run(c.name, func(b *testing.B) {
			d := newDriver(b, c.holds)
			lock, unlock := Request{Op: OpAcquire, Flags: Fast, Names: []string{"k"}, TTL: c.ttl},
				Request{Op: OpRelease, Flags: Fast}
			unlock.Claim = d.do(&lock)
			d.do(&unlock)
			if c.byHandle {
				lock.Lock, lock.Names = d.last.Lock, nil
			}
			for b.Loop() {
				unlock.Claim = d.do(&lock)
				d.do(&unlock)
			}
		})
	}
}

// BenchmarkTally is all that the metrics add to that cycle.
func BenchmarkTally(b *testing.B) {
	s := new(counts)
	for held := time.Duration(0); b.Loop(); held++ {
		s.count(OpAcquire, Granted)
		s.count(OpRelease, OK)
		s.holdTimes.Add(held)
	}
}

// BenchmarkHandOver is a release and a new wait on a name with 10,000 waiters.
// With owners, each holds another lock, so each wait is checked for deadlock.
func BenchmarkHandOver(b *testing.B) {
	for name, owners := range map[string]OwnerID{"anonymous": 0, "owners": 1} {
		b.Run(name, func(b *testing.B) {
			d, claims := newDriver(b, 0), make([]Handle, 10_001)
			wait := Request{Op: OpAcquire, Names: []string{"k"}, Wait: WaitForever}
			for i := range claims {
				wait.Owner = owners * OwnerID(i+1)
				d.do(&Request{Op: OpAcquire, Names: []string{strconv.Itoa(i)}, Owner: wait.Owner})
				claims[i] = d.do(&wait)
			}
			for i := 0; b.Loop(); i = (i + 1) % len(claims) {
				d.do(&Request{Op: OpRelease, Claim: claims[i]})
				wait.Owner = owners * OwnerID(i+1)
				claims[i] = d.do(&wait)
			}
		})
	}
}
