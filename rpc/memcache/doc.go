// Package memcache serves the clients of memcached and of yrmcds: replicated
// objects with server-side locks, in the text and binary protocols. Package
// server turns it on.
package memcache
