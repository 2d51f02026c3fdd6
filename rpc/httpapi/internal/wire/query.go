package wire

import (
	"net/url"
	"strconv"
	"time"
)

// Query is a URL's parameters. Its getters note the first fault, which Done returns.
type Query struct {
	values url.Values
	err    error
}

// ParseQuery reads the part of a URL after its question mark.
func ParseQuery(raw string) *Query {
	values, err := url.ParseQuery(raw)
	if err != nil {
		err = Invalid("the URL's parameters are malformed: %v", err)
	}
	return &Query{values, err}
}

// Has reports whether a parameter is given, and has not been read yet.
func (q *Query) Has(key string) bool { return q.values.Has(key) }

// Fail notes a fault, unless there is one already.
func (q *Query) Fail(format string, args ...any) {
	if q.err == nil {
		q.err = Invalid(format, args...)
	}
}

// Text reads a parameter, which is empty if it is not given.
func (q *Query) Text(key string) Text {
	if len(q.values[key]) > 1 {
		q.Fail("the parameter %q is given twice", key)
	}
	defer delete(q.values, key)
	return Text(q.values.Get(key))
}

// Number reads a parameter, which is zero if it is not given.
func (q *Query) Number(key string, least, most uint64) uint64 {
	if !q.Has(key) {
		return 0
	}
	n, err := strconv.ParseUint(string(q.Text(key)), 10, 64)
	if err != nil || n < least || n > most {
		q.Fail("the parameter %q must be a whole number from %d to %d", key, least, most)
	}
	return n
}

// Staleness reads how stale an answer the caller will take.
func (q *Query) Staleness() time.Duration {
	return time.Duration(q.Number("stale_ms", 0, uint64(MaxDuration.Milliseconds()))) * time.Millisecond
}

// Done returns the first fault. A parameter that has not been read is one.
func (q *Query) Done() error {
	for key := range q.values {
		q.Fail("this path takes no parameter %q", key)
	}
	return q.err
}
