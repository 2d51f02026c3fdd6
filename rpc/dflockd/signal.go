package dflockd

import (
	"errors"
	"strconv"

	"github.com/quorlock/quorlock/rpc/client"
)

// maxSubscriptions is for one connection.
const maxSubscriptions = 1024

var errSlowSubscriber = errors.New("the subscriber is too slow")

type subscription struct{ pattern, group string }

// subscriber is a connection's part in signals. It is empty until the first listen.
type subscriber struct {
	listener      *client.Listener
	subscriptions map[subscription]bool
}

func (p *peer) listen(r request) string {
	ctx, sub := p.conn.Context(), subscription{r.name, r.text}
	var err error
	switch {
	case p.subscriptions[sub]:
	case len(p.subscriptions) >= maxSubscriptions:
		err = client.ErrFull
	case p.listener != nil:
		err = p.listener.Add(ctx, sub.pattern, sub.group)
	default:
		if p.listener, err = p.Cluster.Listen(ctx, sub.pattern, sub.group); err == nil {
			p.subscriptions = make(map[subscription]bool)
			go p.push(p.listener)
		}
	}
	if err != nil {
		return p.failed(r, err)
	}
	p.subscriptions[sub] = true
	return replyOK
}

func (p *peer) unlisten(r request) string {
	if sub := (subscription{r.name, r.text}); p.subscriptions[sub] {
		delete(p.subscriptions, sub)
		if err := p.listener.Remove(p.conn.Context(), sub.pattern, sub.group); err != nil {
			return p.failed(r, err)
		}
	}
	return replyOK
}

func (p *peer) stopListening() {
	if p.listener != nil {
		p.listener.Close()
	}
}

// push forwards signals until the listener is closed. Other protocols can send
// ones that would not stay on one line, and so could forge a reply: those are dropped.
func (p *peer) push(l *client.Listener) {
	for {
		signal, err := l.Next(p.conn.Context())
		if errors.Is(err, client.ErrClosed) {
			return
		} else if err != nil { // the protocol has no other way to say that signals have stopped
			p.conn.Abort(err)
			return
		} else if signal.Missed > 0 {
			p.conn.Abort(errSlowSubscriber)
			return
		}
		payload := string(signal.Payload)
		if !pushable(signal.Channel, payload) {
			continue
		}
		if err := p.reply("sig " + signal.Channel + " " + payload); err != nil {
			return
		}
	}
}

func (p *peer) signal(r request) string {
	copies, err := p.Cluster.Emit(p.conn.Context(), r.name, []byte(r.text))
	if err != nil {
		return p.failed(r, err)
	}
	return replyOK + " " + strconv.Itoa(copies)
}
