package auth

import "time"

const (
	// reloadEvery is how often the files are read, and so about how long a
	// revoked credential keeps its connections.
	reloadEvery = time.Second
	// retryEvery is how often files that could not be used are tried again
	// unchanged: a certificate may have become valid.
	retryEvery = 30 * time.Second
	// expiryNotice is how long before its certificate expires a node warns.
	expiryNotice = 14 * 24 * time.Hour
	// warnEvery is how often that warning, and the one about a short token, is repeated.
	warnEvery = 24 * time.Hour

	// lobbyGrace is how long a connection keeps its place in a full lobby.
	lobbyGrace = time.Second
	// lobbyPoll is how often a connection that waits for a place looks for one.
	lobbyPoll = time.Millisecond

	// maxQueueWait is how long a handshake waits for its turn. One that has
	// waited then gets afterQueue to finish, whatever its deadline was.
	maxQueueWait, afterQueue = 10 * time.Second, 5 * time.Second
	// maxPeerWait is how long a handshake keeps its slot while it waits for the
	// caller, who may be far away or never answer.
	maxPeerWait = 100 * time.Millisecond
)
