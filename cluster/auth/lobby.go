package auth

import (
	"container/list"
	"net"
	"sync"
	"time"
)

const (
	// lobbySize bounds one port's connections that are not admitted yet.
	lobbySize = 4096
	// lobbyGrace is how long one keeps its place while others wait.
	lobbyGrace = time.Second
)

// Lobby bounds a port's handshakes. When it is full the slowest makes room, so
// that silent strangers cannot keep others out; but only after its grace, so
// that a crowd of honest callers does not evict itself. The zero value is ready.
type Lobby struct {
	mu     sync.Mutex
	guests list.List // of guest, oldest first
}

type guest struct {
	conn  net.Conn
	since time.Time
}

// Enter waits for a place, a second at most, and sets conn's deadline. The
// function gives the place up, and may be called again.
func (l *Lobby) Enter(conn net.Conn, timeout time.Duration) (leave func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.guests.Len() >= lobbySize {
		if oldest := l.guests.Front(); time.Since(oldest.Value.(guest).since) >= lobbyGrace {
			_ = l.guests.Remove(oldest).(guest).conn.Close()
			break
		}
		l.mu.Unlock()
		time.Sleep(time.Millisecond)
		l.mu.Lock()
	}
	_ = conn.SetDeadline(time.Now().Add(timeout))
	place := l.guests.PushBack(guest{conn, time.Now()})
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.guests.Remove(place)
	}
}
