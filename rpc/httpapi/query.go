package httpapi

import (
	"net/url"
	"strconv"
	"time"
)

// query is a URL's parameters. Its getters note the first fault, which done returns.
type query struct {
	values url.Values
	err    error
}

func parseQuery(raw string) *query {
	values, err := url.ParseQuery(raw)
	if err != nil {
		err = invalid("the URL's parameters are malformed: %v", err)
	}
	return &query{values, err}
}

func (q *query) fail(format string, args ...any) {
	if q.err == nil {
		q.err = invalid(format, args...)
	}
}

func (q *query) text(key string) text {
	if len(q.values[key]) > 1 {
		q.fail("the parameter %q is given twice", key)
	}
	defer delete(q.values, key)
	return text(q.values.Get(key))
}

func (q *query) number(key string, least, most uint64) uint64 {
	if !q.values.Has(key) {
		return 0
	}
	n, err := strconv.ParseUint(string(q.text(key)), 10, 64)
	if err != nil || n < least || n > most {
		q.fail("the parameter %q must be a whole number from %d to %d", key, least, most)
	}
	return n
}

// allowance is how stale an answer the caller will take.
func (q *query) allowance() time.Duration {
	return time.Duration(q.number("stale_ms", 0, uint64(maxDuration.Milliseconds()))) * time.Millisecond
}

// done also refuses a parameter that no getter has taken.
func (q *query) done() error {
	for key := range q.values {
		q.fail("this path takes no parameter %q", key)
	}
	return q.err
}

// name is done for a query about one name, which it checks and returns.
func (q *query) name(r *request) (text, error) {
	name := q.text("name")
	if err := q.done(); err != nil {
		return "", err
	}
	return name, r.mayUse("name", name)
}
