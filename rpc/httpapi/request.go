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

	"github.com/quorlock/quorlock/rpc/internal/budget"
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
	share   *budget.Share
}

// decode reads the body as JSON whatever its declared type, so that curl -d
// will do. It refuses unknown fields: a misspelt TTL must not pass for none.
func (r *request) decode(into any) error {
	if r.URL.RawQuery != "" {
		return invalid("this path takes a JSON body, and no parameters in the URL")
	}
	body, err := r.readBody()
	if err == nil {
		body, err = asUTF8(body)
	}
	if err != nil {
		return err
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

// readBody takes room for the body before it reads any of it, or piece by piece
// if its length is not given.
func (r *request) readBody() ([]byte, error) {
	const piece = 2 << 10
	var body bytes.Buffer
	from := http.MaxBytesReader(r.w, r.Body, maxBody)
	for next := int(min(max(r.ContentLength+1, piece), maxBody+1)); ; next = body.Len() {
		if err := r.share.Grow(next); err != nil {
			_, _ = io.Copy(io.Discard, from) // or a caller that is still sending would miss the answer
			return nil, err
		}
		body.Grow(next + bytes.MinRead)
		switch _, err := io.CopyN(&body, from, int64(next)); {
		case errors.Is(err, io.EOF):
			return body.Bytes(), nil
		case errors.As(err, new(*http.MaxBytesError)):
			return nil, &problem{http.StatusRequestEntityTooLarge, "too_large", fmt.Sprintf("the body is over %d bytes", maxBody)}
		case err != nil:
			return nil, invalid("cannot read the body: %v", err)
		}
	}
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
	data := marshal(body)
	// Only a read can be refused this late, and only a read has a large answer.
	if r.Method == http.MethodGet {
		if err := r.share.TryGrow(len(data)); err != nil {
			r.share.Release()
			r.refuse(explain(err))
			return
		}
	}
	r.allowWrite()
	r.w.Header().Set("Content-Type", "application/json")
	r.w.WriteHeader(status)
	_, _ = r.w.Write(data) // a caller that has gone needs no word of it
}
