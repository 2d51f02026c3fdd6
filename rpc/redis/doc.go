// Package redis serves the lock libraries that were written for Redis. A key that
// is set is a held lock. Package server turns it on.
package redis
