package client

// Standbys counts the nodes to which c has both an idle control channel and a spare queue pair.
func Standbys(c *Client) (n int) {
	pool := &c.standbys
	pool.mu.Lock()
	defer pool.mu.Unlock()
	for _, a := range pool.addrs {
		if alive(a.idle) && a.spare != nil {
			n++
		}
	}
	return n
}

// RelayedStandbys counts the nodes to which c has an idle control channel through a relay.
func RelayedStandbys(c *Client) (n int) {
	c.standbys.mu.Lock()
	defer c.standbys.mu.Unlock()
	for _, a := range c.standbys.addrs {
		if alive(a.idle) && a.idle.relayed {
			n++
		}
	}
	return n
}

// Direct reports whether c is attached to a leader with no relay.
func Direct(c *Client) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.link != nil && !c.link.relayed
}
