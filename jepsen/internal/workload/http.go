package workload

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// httpCopies is how often a request with an idempotency key is sent before it is given up.
const httpCopies = 3

// httpBody has the fields of every request and answer that the workload uses.
type httpBody struct {
	Name   string `json:"name,omitempty"`
	Hold   string `json:"hold,omitempty"`
	Token  uint64 `json:"token,omitempty,string"`
	TTL    int64  `json:"ttl_ms,omitempty"`
	Wait   int64  `json:"wait_ms,omitempty"`
	Lease  int64  `json:"lease_ms,omitempty"`
	Delta  uint64 `json:"delta,omitempty,string"`
	Before uint64 `json:"before,omitempty,string"`
	Valid  bool   `json:"valid,omitempty"`
}

// httpError is the code of an error that a node answered.
type httpError string

func (e httpError) Error() string { return "the node answered " + string(e) }

const (
	httpBusy    httpError = "busy"
	httpNotHeld httpError = "not_held"
)

func (w *worker) httpLock() {
	group := w.group()
	w.httpLockOn(history.Op{Keys: []string{fmt.Sprintf("%s.%d", group, w.IntN(2))}, Group: group})
}

// httpLockOn takes a lock under an idempotency key, and validates, extends and releases it through whichever nodes.
func (w *worker) httpLockOn(claim history.Op) {
	acquire, hold := w.httpAcquire(claim)
	defer w.runner.Record(acquire)
	if acquire.Outcome != history.OK {
		return
	}
	h := acquire.Hold
	time.Sleep(w.between(0, 150*ms))
	if w.chance(40) {
		w.httpValidate(acquire)
	}
	if w.chance(40) {
		extend := history.Op{Kind: history.Extend, Keys: acquire.Keys, Token: acquire.Token}
		o, answer, err := w.callHTTP(extend, "locks/extend", &hold)
		w.end(o, err == nil, except(err, httpNotHeld))
		o.Result = answer.Token
		w.runner.Record(o)
		if o.Result == o.Token {
			h.Until = max(h.Until, o.Call+time.Duration(answer.Lease)*ms)
		}
	}
	if w.chance(5) {
		return // it expires
	}
	h.Until = min(h.Until, w.now())
	if _, _, err := w.callHTTP(history.Op{}, "locks/release", &hold); err == nil {
		h.Released = w.now()
	}
}

// httpAcquire records each copy that had no answer, and returns the last for the caller to record.
func (w *worker) httpAcquire(claim history.Op) (*history.Op, httpBody) {
	claim.Kind, claim.Once = history.Acquire, w.unique()
	claim.Claim = history.Claim{TTL: detachedTTL, Waits: w.chance(30)}
	request := httpBody{Name: claim.Keys[0], TTL: detachedTTL.Milliseconds()}
	if claim.Waits {
		request.Wait = queueWait.Milliseconds()
	}
	began := w.now()
	for copies := 1; ; copies++ {
		o, hold, err := w.callHTTP(claim, "locks/acquire", &request)
		w.end(o, err == nil, except(err, httpBusy))
		if o.Outcome == history.OK {
			o.Token, o.Hold = hold.Token, &history.Hold{Until: o.Call + time.Duration(hold.Lease)*ms}
		}
		if o.Outcome != history.Unknown || copies == httpCopies {
			o.Call = began // the grant may be an earlier copy's
			return o, hold
		}
		w.runner.Record(o)
	}
}

func (w *worker) httpValidate(acquire *history.Op) {
	question := history.Op{Kind: history.Validate, Keys: acquire.Keys, Group: acquire.Group, Token: acquire.Token}
	route := fmt.Sprintf("locks/validate?name=%s&token=%d", question.Keys[0], question.Token)
	o, answer, err := w.callHTTP(question, route, nil)
	w.end(o, answer.Valid, err)
	w.runner.Record(o)
}

// httpAdd sends one addition to a counter twice, to whichever nodes.
func (w *worker) httpAdd() {
	name := w.group() + ".counter"
	add := history.Op{
		Kind: history.Add, Keys: []string{name}, Group: name, Argument: 1 + w.Uint64N(1<<20), Once: w.unique(),
	}
	for range 2 {
		o, answer, err := w.callHTTP(add, "counters/add", &httpBody{Name: name, Delta: add.Argument})
		w.end(o, true, err)
		o.Result = answer.Before
		w.runner.Record(o)
		time.Sleep(w.between(0, 200*ms))
	}
}

// callHTTP begins an operation at any node, and leaves it to the caller to end. With no body it is a GET.
func (w *worker) callHTTP(op history.Op, route string, body *httpBody) (*history.Op, httpBody, error) {
	node := w.anyNode()
	op.Carrier, op.Node = history.HTTP, node.Name
	limit := opTimeout
	if op.Once != "" && w.chance(15) {
		limit = w.between(0, 20*ms) // it hangs up while the request is under way
	}
	o, ctx, cancel := w.beginWithin(op, limit)
	defer cancel()
	request, err := w.newRequest(ctx, node, route, body)
	if err != nil {
		return o, httpBody{}, err
	}
	if o.Once != "" {
		request.Header.Set("Idempotency-Key", o.Once)
	}
	response, err := w.http.Do(request)
	if err != nil {
		return o, httpBody{}, err
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := readAnswer(response)
	return o, answer, err
}

func (w *worker) newRequest(ctx context.Context, node Node, route string, body *httpBody) (*http.Request, error) {
	method, content := http.MethodGet, []byte(nil)
	if body != nil {
		method = http.MethodPost
		content, _ = json.Marshal(body) // strings and numbers cannot fail
	}
	// The scheme is the same under TLS, which dialFrontEnd adds.
	request, err := http.NewRequestWithContext(ctx, method, "http://"+node.HTTPAddr+"/v1/"+route,
		bytes.NewReader(content))
	if err != nil {
		return nil, err
	}
	request.GetBody = nil // or net/http would send copies that the history does not show
	if token := w.dial.Auth.Token; token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	return request, nil
}

func readAnswer(response *http.Response) (httpBody, error) {
	var answer struct {
		httpBody
		Error struct{ Code httpError }
	}
	content, err := io.ReadAll(response.Body)
	if err == nil {
		err = json.Unmarshal(content, &answer)
	}
	if err != nil {
		return httpBody{}, errors.Join(errors.New(response.Status), err)
	}
	if response.StatusCode != http.StatusOK {
		return httpBody{}, answer.Error.Code
	}
	return answer.httpBody, nil
}
