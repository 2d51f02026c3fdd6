package wire

import (
	"fmt"
	"net/http"
)

// Problem is the one shape of every error.
type Problem struct {
	Status  int    `json:"-"`
	Code    string `json:"code"`
	Message string `json:"message"`
}

func (p *Problem) Error() string { return p.Message }

// Refusal returns a problem with an HTTP status and a code that openapi.yaml lists.
func Refusal(status int, code, message string) *Problem { return &Problem{status, code, message} }

// Invalid refuses a malformed request.
func Invalid(format string, args ...any) error {
	return &Problem{http.StatusBadRequest, "invalid", fmt.Sprintf(format, args...)}
}

// Missing refuses a request that lacks a field.
func Missing(field string) error { return Invalid("%q is missing or empty", field) }
