package gateway

import "time"

const (
	// LeaderTimeout is how long a request waits for the cluster to have a leader.
	LeaderTimeout = 10 * time.Second
	// viewRetryPause separates the attempts to get a view meanwhile.
	viewRetryPause = 20 * time.Millisecond
	// defaultSessionTTL is that of the session which all of a front end's connections share.
	defaultSessionTTL = 10 * time.Second

	// stallTimeout is how long a client may send nothing in the middle of a
	// request, or refuse to take its replies. Between requests it may idle for ever.
	stallTimeout = 10 * time.Second
	// lingerTimeout is how long a client gets to read a last error. Closing a
	// socket that has unread input would reset it, and destroy that error.
	lingerTimeout = 500 * time.Millisecond
	// watchAfter is how long a request may block before a goroutine starts to watch
	// for the client's close. Most requests take one commit, and so never need it.
	watchAfter = 50 * time.Millisecond
)
