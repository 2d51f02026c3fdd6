package server

import "time"

const (
	// handshakeTimeout bounds everything before a connection has been admitted.
	handshakeTimeout = 5 * time.Second
	// acceptRetryPause follows a failure to accept a connection.
	acceptRetryPause = 100 * time.Millisecond
	// maxAttachWait bounds how long a follower holds an attach, in case it is elected.
	maxAttachWait = 5 * time.Second
	// refusalEvery is how often each port warns of the callers that it turns away.
	refusalEvery = 10 * time.Second

	// relayDialTimeout bounds the dialling of the member that a client wants.
	relayDialTimeout = 2 * time.Second
	// relayWriteTimeout ends a relay whose receiver has stopped reading.
	relayWriteTimeout = time.Minute
	// relayLinger is how long one side may go on after the other has closed.
	relayLinger = time.Second
)
