package script

import (
	"container/list"
	"fmt"
	"strings"
	"sync"
)

// What a compiled script takes: for each byte of its source, and for each of its functions.
const (
	bytesPerSourceByte = 32
	bytesPerFunction   = 24 << 10
)

// Cache is a node's scripts. It forgets the least recently used, which a client
// then sends again.
type Cache struct {
	lanes *lanes

	mu     sync.Mutex
	bySHA  map[string]*list.Element
	recent list.List // of *Script, the latest first
	bytes  int
}

// NewCache returns an empty cache.
func NewCache() *Cache { return &Cache{lanes: newLanes(), bySHA: make(map[string]*list.Element)} }

// Load compiles a script, unless the cache has it.
func (c *Cache) Load(source string) (*Script, error) {
	if len(source) > maxSource {
		return nil, fmt.Errorf("a script is over %d bytes", maxSource)
	}
	sha := sha1Hex(source)
	if s := c.Find(sha); s != nil {
		return s, nil
	}
	if len(source) > lightSource {
		if !c.lanes.enter() {
			return nil, ErrBusy
		}
		defer c.lanes.leave()
	}
	proto, functions, err := compile(source)
	if err != nil {
		return nil, fmt.Errorf("%w: %s", ErrCompile, strings.TrimSpace(err.Error()))
	}
	s := &Script{SHA: sha, proto: proto, globals: reachableGlobals(proto), callDepth: maxCallDepth, lanes: c.lanes}
	if functions == ownFunctions {
		s.callDepth = flatCallDepth
	}
	s.bytes = len(source)*bytesPerSourceByte + functions*bytesPerFunction
	c.add(s)
	return s, nil
}

func (c *Cache) add(s *Script) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.bySHA[s.SHA] != nil {
		return
	}
	c.bySHA[s.SHA] = c.recent.PushFront(s)
	for c.bytes += s.bytes; c.bytes > maxCacheBytes; {
		oldest := c.recent.Remove(c.recent.Back()).(*Script)
		delete(c.bySHA, oldest.SHA)
		c.bytes -= oldest.bytes
	}
}

// Find returns the script with a SHA-1, in either case, or nil.
func (c *Cache) Find(sha string) *Script {
	sha = strings.ToLower(sha)
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.bySHA[sha]
	if e == nil {
		return nil
	}
	c.recent.MoveToFront(e)
	return e.Value.(*Script)
}

// Flush forgets every script.
func (c *Cache) Flush() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.bySHA)
	c.recent.Init()
	c.bytes = 0
}
