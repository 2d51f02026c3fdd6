package client

// Standbys counts the nodes to which c has both an idle control channel and a spare queue pair.
func Standbys(c *Client) (n int) {
	pool := &c.nodes.standbys
	pool.mu.Lock()
	defer pool.mu.Unlock()
	for _, a := range pool.addrs {
		if alive(a.idle) && a.spare != nil {
			n++
		}
	}
	return n
}
