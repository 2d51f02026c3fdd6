package main

import (
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/quorlock/quorlock/cmd/peerbench/internal/slowsync"
)

// conditions is what a set-up adds to loopback and the local disk. The zero value adds nothing.
type conditions struct {
	nodeTrip   time.Duration // the round trip between nodes
	clientTrip time.Duration // that between a client and any node
	syncDelay  time.Duration
}

// site is where one system's servers run: a folder, under the conditions of a set-up.
type site struct {
	conditions
	dir     string
	disk    *slowsync.Disk // nil unless syncs are delayed
	started *processes     // if not nil, gets every process, for whoever must stop them
}

// within returns a site in a new folder.
func (s site) within(name string) (site, error) {
	s.dir = filepath.Join(s.dir, name)
	return s, os.Mkdir(s.dir, 0o700)
}

func (s site) spawn(name string, argv ...string) (*process, error) {
	p := &process{argv: argv, log: filepath.Join(s.dir, name+".log"), disk: s.disk}
	if s.started != nil {
		*s.started = append(*s.started, p)
	}
	return p, p.start()
}

// spawnSelf starts this program as a helper, which the variable selects.
func (s site) spawnSelf(name, variable, value string, args ...string) (*process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return s.spawn(name, append([]string{"env", fmt.Sprintf("%s=%s", variable, value), self}, args...)...)
}
