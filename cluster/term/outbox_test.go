package term

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

func TestAnOutboxYieldsWhatPlainEncodingWould(t *testing.T) {
	sizes := rapid.SampledFrom([]int{0, 1, minSharedData - 1, minSharedData, takeBytes, 3*takeBytes + 1})
	statuses := rapid.SampledFrom([]locks.Status{locks.Granted, locks.OK})
	rapid.Check(t, func(t *rapid.T) {
		var held, ready outbox
		var wantHeld, want, got []byte
		result := func(t *rapid.T) *locks.Result {
			data := strings.Repeat(string(rune('a'+len(want)%26)), sizes.Draw(t, "size"))
			return &locks.Result{Status: statuses.Draw(t, "status"), Data: data, Detail: "why"}
		}
		t.Repeat(map[string]func(*rapid.T){
			"hold": func(t *rapid.T) {
				r := result(t)
				held.add(r, fastpath.Stamp{})
				wantHeld = appendPlain(wantHeld, r)
			},
			"send": func(t *rapid.T) {
				r := result(t)
				ready.add(r, fastpath.Stamp{})
				want = appendPlain(want, r)
			},
			"commit": func(*rapid.T) {
				ready.moveFrom(&held)
				want, wantHeld = append(want, wantHeld...), nil
			},
			"take": func(*rapid.T) { got = append(got, ready.take(nil)...) },
			"": func(t *rapid.T) {
				require.Equal(t, len(want)-len(got), ready.size()+ready.valueBytes)
			},
		})
		for !ready.empty() {
			got = append(got, ready.take(nil)...)
		}
		require.True(t, string(want) == string(got))
	})
}

// appendPlain copies the data, in the place where the outbox would put it.
func appendPlain(to []byte, r *locks.Result) []byte {
	if len(r.Data) < minSharedData {
		return fastpath.AppendCompletion(to, r, fastpath.Stamp{})
	}
	return append(fastpath.AppendCompletionHead(to, r, fastpath.Stamp{}), r.Data...)
}

func TestManyReadersOfALargeValueKeepTheirConnection(t *testing.T) {
	const readers = 2 * maxUnsentBytes >> 20
	l := newStage(t).elect()
	c, value := l.attach(), strings.Repeat("x", 1<<20)
	c.do(locks.Request{Op: locks.OpStore, Names: []string{"k"}, Data: value})
	l.sync()
	c.hears(locks.OK)

	for range readers {
		c.lock("k", locks.Shared|locks.WithValue)
	}
	l.sync()
	require.False(t, c.link.Closed())
	grants := c.take()
	require.Len(t, grants, readers)
	for _, grant := range grants {
		require.True(t, grant.Status == locks.Granted && grant.Data == value)
	}
}
