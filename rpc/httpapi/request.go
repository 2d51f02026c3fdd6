package httpapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"reflect"
	"strings"
	"time"

	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// maxBody has room for the largest value with every byte escaped.
const maxBody = 7 << 20

// request is one call, and who makes it.
type request struct {
	*http.Request
	w       http.ResponseWriter
	arrived time.Time
	token   string
	grant   gateway.Grant
}

// decode reads the body as JSON whatever its declared type, so that curl -d
// will do. It refuses unknown fields: a misspelt TTL must not pass for none.
func (r *request) decode(into any) error {
	if r.URL.RawQuery != "" {
		return invalid("this path takes a JSON body, and no parameters in the URL")
	}
	body, err := io.ReadAll(http.MaxBytesReader(r.w, r.Body, maxBody))
	if tooLarge := new(http.MaxBytesError); errors.As(err, &tooLarge) {
		return &problem{http.StatusRequestEntityTooLarge, "too_large", fmt.Sprintf("the body is over %d bytes", maxBody)}
	} else if err != nil {
		return invalid("cannot read the body: %v", err)
	}
	if len(bytes.TrimSpace(body)) == 0 {
		return nil
	}
	d := json.NewDecoder(bytes.NewReader(body))
	d.DisallowUnknownFields()
	var mistyped *json.UnmarshalTypeError
	switch err := d.Decode(into); {
	case errors.As(err, &mistyped) && mistyped.Field != "":
		return invalid("%q must be %s", mistyped.Field, expectation(mistyped.Type))
	case mistyped != nil:
		return invalid("the body must be a JSON object")
	case err != nil && json.Valid(body):
		return invalid("%s; this path takes %s", strings.TrimPrefix(err.Error(), "json: "), fieldsOf(reflect.TypeOf(into).Elem()))
	case err != nil:
		return invalid("the body is not JSON: %v", err)
	case len(bytes.TrimSpace(body[d.InputOffset():])) > 0:
		return invalid("the body goes on after its JSON object")
	}
	return nil
}

func fieldsOf(body reflect.Type) string {
	var names []string
	for field := range body.Fields() {
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		names = append(names, name)
	}
	return strings.Join(names, ", ")
}

func expectation(t reflect.Type) string {
	if e, ok := reflect.Zero(t).Interface().(interface{ expected() string }); ok {
		return e.expected()
	}
	switch t.Kind() {
	case reflect.Bool:
		return "true or false"
	case reflect.String:
		return "a string"
	case reflect.Slice:
		return "an array"
	default:
		return "a whole number within its range"
	}
}

func (r *request) allowWrite() {
	_ = http.NewResponseController(r.w).SetWriteDeadline(time.Now().Add(ioTimeout)) // fails only on a closed connection
}

func (r *request) reply(status int, body any) {
	r.allowWrite()
	r.w.Header().Set("Content-Type", "application/json")
	r.w.WriteHeader(status)
	_, _ = r.w.Write(marshal(body)) // a caller that has gone needs no word of it
}
