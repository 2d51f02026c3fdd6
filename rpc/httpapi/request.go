package httpapi

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/idempotent"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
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
	rights  gateway.Rights
	share   *budget.Share
}

// decode reads the body as JSON whatever its declared type, so that curl -d
// will do.
func (r *request) decode(into any) error {
	if r.URL.RawQuery != "" {
		return wire.Invalid("this path takes a JSON body, and no parameters in the URL")
	}
	body, err := r.readBody()
	if err != nil {
		return err
	}
	return wire.Decode(body, into)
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
			return nil, wire.Refusal(http.StatusRequestEntityTooLarge, "too_large",
				fmt.Sprintf("the body is over %d bytes", maxBody))
		case err != nil:
			return nil, wire.Invalid("cannot read the body: %v", err)
		}
	}
}

func (r *request) allowWrite() {
	_ = http.NewResponseController(r.w).SetWriteDeadline(time.Now().Add(ioTimeout)) // fails only on a closed connection
}

func (r *request) reply(status int, body any) {
	data := wire.Marshal(body)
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
	_, _ = r.w.Write(data) // fails only if the caller has gone
}

// key returns a digest of the Idempotency-Key header, or "" if there is none.
// It covers the credential and the request's terms, so that one caller's key
// cannot reach another's hold, nor one request get the answer to another.
func (r *request) key(terms ...any) string {
	key := r.Header.Get("Idempotency-Key")
	if key == "" {
		return ""
	}
	return idempotent.Digest(wire.Text(key), wire.Text(r.rights.Name), wire.Text(r.token), r.URL.Path, terms)
}

// once returns the option that makes a change with these terms apply once.
func (r *request) once(terms ...any) []client.Option {
	if key := r.key(terms...); key != "" {
		return []client.Option{client.Once(key)}
	}
	return nil
}
