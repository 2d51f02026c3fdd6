package fastpath

import (
	"bytes"
	"encoding/hex"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

// fullVerb has every field but Lock and Fallback, which would stand in for Names.
func fullVerb() locks.Request {
	return locks.Request{
		Op: locks.OpAcquire, Flags: locks.Fast | locks.KeepTTL, ID: 2, Claim: 3, TTL: 4, Wait: locks.WaitForever,
		Owner: 5, Limit: 7, Weight: 6, Names: []string{"a", "", "b"}, Label: "l", Secret: "s", Under: "u", Key: "k",
		Data: "\x00d", Tag: 8, Operand: ^uint64(0), Expect: 9, Version: 10, Listener: 11, Acked: 12,
	}
}

// fullCompletion has every field but Timing, which the leader uses up.
func fullCompletion() Completion {
	return Completion{
		locks.Result{ID: 2, Status: locks.Granted, Cached: true, Lock: 3, Claim: 4, Number: 5, Deadline: locks.Forever,
			Names: []string{"a", "b"}, Detail: "why", Data: "d", Tag: 6, Version: 7},
		Stamp{Committed: 8, Batch: 10, Cap: 11, Lease: time.Second},
	}
}

func verbOf(r locks.Request) []byte    { return AppendVerb(nil, &r) }
func completionOf(c Completion) []byte { return AppendCompletion(nil, &c.Result, c.Stamp) }

func zeroFields(v reflect.Value) (names []string) {
	for field, value := range v.Fields() {
		if value.IsZero() {
			names = append(names, field.Name)
		}
	}
	return names
}

func TestVerbsRoundTrip(t *testing.T) {
	require.Equal(t, []string{"Lock", "Fallback"}, zeroFields(reflect.ValueOf(fullVerb())))
	long := strings.Repeat("x", locks.MaxName)
	got := fullVerb() // none of it may be left over
	for _, want := range []locks.Request{
		fullVerb(),
		{Op: locks.OpAcquire, Lock: 1},
		{Op: locks.OpAcquire, Names: slices.Repeat([]string{long}, locks.MaxKeys)},
		{Op: locks.OpStore, Names: []string{long}, Secret: long, Key: long, Data: strings.Repeat("x", locks.MaxValue)},
		{Op: locks.OpAcquire, Lock: 1, Fallback: []byte(long)},
	} {
		frames := readAll(t, bytes.NewReader(verbOf(want)))
		require.Len(t, frames, 1)
		require.NoError(t, ParseVerb(frames[0], &got))
		clear(frames[0])
		require.Equal(t, want, got)
	}
}

func TestCompletionsRoundTrip(t *testing.T) {
	require.Equal(t, []string{"Timing"}, zeroFields(reflect.ValueOf(fullCompletion().Result)))
	got := fullCompletion()
	for _, want := range []Completion{
		fullCompletion(),
		{},
		{Result: locks.Result{Names: slices.Repeat([]string{strings.Repeat("x", locks.MaxName)}, locks.MaxKeys)}},
		{Result: locks.Result{Data: strings.Repeat("x", locks.MaxValue), Detail: strings.Repeat("x", maxDetail)}},
	} {
		frames := readAll(t, bytes.NewReader(completionOf(want)))
		require.Len(t, frames, 1)
		require.NoError(t, ParseCompletion(frames[0], &got))
		clear(frames[0])
		require.Equal(t, want, got)
	}
}

// Clients and nodes of different releases meet, so these bytes are for good.
func TestWireFormIsFixed(t *testing.T) {
	for want, got := range map[string][]byte{
		`01 00 0140 54000000 0200000000000000 0000000000000000 0300000000000000
		 0400000000000000 ffffffffffffffff 05000000 07000000 06000000 00000000
		 010161 0100 010162 02016c 030173 040175 05016b 06020064 07080800000000000000 0808ffffffffffffffff
		 09080900000000000000 0a080a00000000000000 0b080b00000000000000 0c080c00000000000000`: verbOf(fullVerb()),
		`01 02 e803 24000000 0200000000000000 0300000000000000 0400000000000000
		 0500000000000000 ffffffffffffff7f 0800000000000000 0b00000000000000
		 010161 010162 0d03776879 060164 07080600000000000000 0a080700000000000000 0e00`: completionOf(fullCompletion()),
	} {
		require.Equal(t, strings.Join(strings.Fields(want), ""), hex.EncodeToString(got))
	}
}

func TestAVerbByHandleHasNoPayload(t *testing.T) {
	require.Len(t, verbOf(locks.Request{Op: locks.OpAcquire, Lock: 1, Names: []string{"k"}, TTL: 1}), frameSize)
}

func TestAReusedBufferLeaksNothingIntoAFrame(t *testing.T) {
	dirty, c := bytes.Repeat([]byte{0xff}, 1000), fullCompletion()
	require.Equal(t, completionOf(c), AppendCompletion(dirty[:3], &c.Result, c.Stamp)[3:])
}

func TestALongDetailIsCut(t *testing.T) {
	var got Completion
	require.NoError(t, ParseCompletion(completionOf(Completion{Result: locks.Result{Detail: strings.Repeat("x",
		2*maxPayload)}}), &got))
	require.Len(t, got.Detail, maxDetail)
}

func TestTooManyNamesAreLeftForTheTableToRefuse(t *testing.T) {
	var got locks.Request
	require.NoError(t, ParseVerb(verbOf(locks.Request{Op: locks.OpAcquire, Names: slices.Repeat([]string{"k"}, 100_000)}), &got))
	require.Len(t, got.Names, locks.MaxKeys+1)
	require.NotEmpty(t, got.Problem())
}

func TestMalformedFrames(t *testing.T) {
	withPayload := func(payload ...byte) []byte { return seal(append(make([]byte, frameSize), payload...), 0) }
	for name, frame := range map[string][]byte{
		"short frame":      make([]byte, frameSize-1),
		"tag alone":        withPayload(byte(tagName)),
		"field cut short":  withPayload(byte(tagData), 2, 'x'),
		"endless length":   withPayload(append([]byte{byte(tagData)}, bytes.Repeat([]byte{0xff}, 11)...)...),
		"length near 2^64": withPayload(append(append([]byte{byte(tagData)}, bytes.Repeat([]byte{0xff}, 9)...), 1)...),
		"narrow number":    withPayload(byte(tagVersion), 1, 7),
	} {
		require.ErrorIs(t, ParseVerb(frame, new(locks.Request)), errMalformed, name)
		require.ErrorIs(t, ParseCompletion(frame, new(Completion)), errMalformed, name)
	}

	// A client skips what it does not know. A node must not: it could be a term of the request.
	later := [][]byte{withPayload(200, 1, 'x'), withPayload(), withPayload()}
	later[1][1], later[2][63] = 1, 1
	for _, frame := range later {
		require.ErrorIs(t, ParseVerb(frame, new(locks.Request)), errMalformed)
		require.NoError(t, ParseCompletion(frame, new(Completion)))
	}
}

func FuzzParseVerb(f *testing.F) {
	f.Add(verbOf(fullVerb()))
	f.Fuzz(func(t *testing.T, frame []byte) {
		var first, second locks.Request
		if ParseVerb(frame, &first) != nil {
			return
		}
		if first.Lock != 0 {
			first.Names = nil
		}
		require.NoError(t, ParseVerb(verbOf(first), &second))
		require.Equal(t, first, second)
	})
}

func FuzzParseCompletion(f *testing.F) {
	f.Add(completionOf(fullCompletion()))
	f.Fuzz(func(t *testing.T, frame []byte) {
		var first, second Completion
		if ParseCompletion(frame, &first) != nil || len(first.Detail) > maxDetail {
			return
		}
		require.NoError(t, ParseCompletion(completionOf(first), &second))
		require.Equal(t, first, second)
	})
}
