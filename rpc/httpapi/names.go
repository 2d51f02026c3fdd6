package httpapi

import (
	"strings"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

const reserved = gateway.HTTPPrefix

var errOutOfScope = denied(gateway.ErrOutOfScope.Error())

// mayUse checks a field's name against the caller's scope. The client that the
// front end calls has the node's authority, so nothing further on does.
func (r *request) mayUse(field string, name wire.Text) error {
	if name == "" {
		return wire.Missing(field)
	}
	if fault := locks.NameProblem(string(name)); fault != "" {
		return wire.Invalid("%q: %s", field, fault)
	}
	if !r.rights.Allows(string(name)) {
		return errOutOfScope
	}
	return nil
}

// mayChange is mayUse for a request that takes or writes. Under a reserved name
// that could forge or erase a receipt, or take a session's name, so that opening it could not be retried.
func (r *request) mayChange(field string, name wire.Text) error {
	if strings.HasPrefix(string(name), reserved) {
		return wire.Invalid("%q: names that begin with %s are reserved", field, reserved)
	}
	return r.mayUse(field, name)
}

// queryName returns the checked name in a query whose other parameters have been read.
func (r *request) queryName(q *wire.Query) (wire.Text, error) {
	name := q.Text("name")
	if err := q.Done(); err != nil {
		return "", err
	}
	return name, r.mayUse("name", name)
}
