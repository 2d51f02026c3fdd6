package control

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"sync"
)

// Method is a call that nodes offer, with its request and reply types.
type Method[Request, Reply any] string

// Conn is the client's end of a control channel. It is safe for concurrent use.
type Conn struct {
	out  writer
	done chan struct{}
	err  error // set before done closes

	mu      sync.Mutex
	lastID  uint32
	waiting map[uint32]chan frame
}

// NewConn takes over a connection whose preambles have been exchanged.
func NewConn(conn net.Conn) *Conn {
	c := &Conn{out: writer{conn: conn}, done: make(chan struct{}), waiting: make(map[uint32]chan frame)}
	go c.read()
	return c
}

func (c *Conn) read() {
	defer close(c.done)
	in := bufio.NewReader(c.out.conn)
	for {
		f, err := readFrame(in, maxReply)
		if err != nil {
			c.err = fmt.Errorf("connection lost: %w", err)
			_ = c.out.conn.Close()
			return
		}
		if reply := c.take(f.id); reply != nil {
			reply <- f
		}
	}
}

func (c *Conn) take(id uint32) chan frame {
	c.mu.Lock()
	defer c.mu.Unlock()
	reply := c.waiting[id]
	delete(c.waiting, id)
	return reply
}

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.done }

// Close ends the connection and every call on it.
func (c *Conn) Close() {
	_ = c.out.conn.Close()
	<-c.done
}

// Call asks the node. If the node answers with a refusal, that is an [*Error].
func (m Method[Request, Reply]) Call(ctx context.Context, c *Conn, req Request) (reply Reply, err error) {
	body, err := json.Marshal(req)
	if err != nil {
		return reply, err
	}
	answer := make(chan frame, 1)
	c.mu.Lock()
	c.lastID++
	id := c.lastID
	c.waiting[id] = answer
	c.mu.Unlock()
	c.out.send(frame{id, string(m), body})
	var f frame
	select {
	case f = <-answer:
	case <-ctx.Done():
		c.take(id)
		return reply, ctx.Err()
	case <-c.done:
		if c.take(id) != nil {
			return reply, c.err
		}
		f = <-answer // a refusal often comes just before the close
	}
	if f.word == wordOK {
		err = json.Unmarshal(f.body, &reply)
		return reply, err
	}
	refusal := new(Error)
	if err := json.Unmarshal(f.body, refusal); err != nil {
		return reply, err
	}
	return reply, refusal
}
