package auth

import (
	"container/list"
	"net"
	"sync"
	"time"
)

// lobbySize bounds one port's connections that are not admitted yet.
const lobbySize = 4096

// Lobby bounds a port's handshakes. When it is full the oldest is closed, so
// that silent connections cannot keep others out. That waits for lobbyGrace, so
// that in a burst honest callers do not evict each other. The zero value is ready.
type Lobby struct {
	mu      sync.Mutex
	waiting list.List // of lobbyEntry, oldest first
}

type lobbyEntry struct {
	conn  net.Conn
	since time.Time
}

// Enter waits for a place, a second at most, and sets conn's deadline. The
// function gives the place up, and may be called again.
func (l *Lobby) Enter(conn net.Conn, timeout time.Duration) (leave func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.waiting.Len() >= lobbySize {
		if oldest := l.waiting.Front(); time.Since(oldest.Value.(lobbyEntry).since) >= lobbyGrace {
			_ = l.waiting.Remove(oldest).(lobbyEntry).conn.Close()
			break
		}
		l.mu.Unlock()
		time.Sleep(lobbyPoll)
		l.mu.Lock()
	}
	_ = conn.SetDeadline(time.Now().Add(timeout))
	place := l.waiting.PushBack(lobbyEntry{conn, time.Now()})
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.waiting.Remove(place)
	}
}
