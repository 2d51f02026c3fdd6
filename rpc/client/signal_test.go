package client_test

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
)

func (s story) listen(c *client.Client, pattern, group string) *client.Listener {
	l, err := c.Listen(s.ctx, pattern, group)
	require.NoError(s, err)
	return l
}

func (s story) emit(channel, payload string) int {
	copies, err := s.a.Emit(s.ctx, channel, []byte(payload))
	require.NoError(s, err)
	return copies
}

func (s story) hear(l *client.Listener) client.Signal {
	signal, err := l.Next(s.ctx)
	require.NoError(s, err)
	return signal
}

func TestSignalsComeBackAfterAFailover(t *testing.T) {
	s := newStory(t)
	all := s.listen(s.b, "jobs.>", "")
	require.NoError(t, all.Add(s.ctx, "jobs.*.done", ""))
	workers := []*client.Listener{s.listen(s.a, "jobs.*.done", "g"), s.listen(s.b, "jobs.*.done", "g")}
	_, err := s.b.Listen(s.ctx, "jobs.>.done", "")
	require.ErrorIs(t, err, client.ErrInvalid)

	s.failover()

	for _, l := range append(workers, all) {
		assert.True(t, s.hear(l).Interrupted)
	}
	assert.Equal(t, 0, s.emit("jobs", "nobody"))
	assert.Equal(t, 2, s.emit("jobs.a.done", "1"))
	assert.Equal(t, 2, s.emit("jobs.b.done", "2"))
	assert.Equal(t, "jobs.a.done", s.hear(all).Channel)
	assert.Equal(t, "2", string(s.hear(all).Payload))
	assert.ElementsMatch(t, []string{"1", "2"}, []string{string(s.hear(workers[0]).Payload), string(s.hear(workers[1]).Payload)})

	require.NoError(t, all.Remove(s.ctx, "jobs.>", ""))
	assert.Equal(t, 0, s.emit("jobs.a", "nobody"))
	all.Close()
	_, err = all.Next(s.ctx)
	require.ErrorIs(t, err, client.ErrClosed)
}

func TestASlowListenerIsToldWhatItMissed(t *testing.T) {
	s := newStory(t)
	const sent = 150
	slow, filler := s.listen(s.a, "c", ""), string(make([]byte, 60<<10))
	for i := range sent {
		s.emit("c", strconv.Itoa(i)+filler)
	}
	heard, missed := 0, 0
	for heard+missed < sent {
		signal := s.hear(slow)
		if missed += int(signal.Missed); signal.Channel != "" {
			require.Equal(t, strconv.Itoa(heard+missed), string(signal.Payload[:len(signal.Payload)-len(filler)]))
			heard++
		}
	}
	assert.Positive(t, missed)
	assert.Equal(t, sent, heard+missed)
}

func TestWatch(t *testing.T) {
	s := newStory(t)
	w, err := s.b.WatchPrefix(s.ctx, "jobs.")
	require.NoError(t, err)
	next := func() client.Event {
		event, err := w.Next(s.ctx)
		require.NoError(t, err)
		return event
	}
	s.lock(s.a, "other")
	held := s.lock(s.a, "jobs.a", client.Label("mine"))
	assert.Equal(t, client.Event{Name: "jobs.a", Token: held.Token(), Held: true, Label: "mine"}, next())
	s.failover()
	assert.Equal(t, client.Event{Gap: true}, next())
	require.NoError(t, held.Unlock(s.ctx))
	assert.Equal(t, client.Event{Name: "jobs.a", Token: held.Token()}, next())
}

func TestElection(t *testing.T) {
	s := newStory(t)
	observer, err := s.b.Observe(s.ctx, "primary")
	require.NoError(t, err)
	sees := func(want client.Leader) {
		leader, err := observer.Next(s.ctx)
		require.NoError(t, err)
		assert.Equal(t, want, leader)
	}
	sees(client.Leader{})
	first := s.confirmed(s.a.Campaign(s.ctx, "primary", "host-a"))
	sees(client.Leader{Value: "host-a", Token: first.Token()})
	successor := make(chan *client.Hold)
	go func() {
		h, err := s.b.Campaign(s.ctx, "primary", "host-b")
		assert.NoError(t, err)
		successor <- h
	}()
	testkit.Eventually(t, "one waits", func() bool { return s.inspect("primary").WaiterCount == 1 })
	s.failover()
	require.NoError(t, first.Unlock(s.ctx))
	sees(client.Leader{Value: "host-b", Token: (<-successor).Token()})
}
