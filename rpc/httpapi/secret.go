package httpapi

import (
	"strings"

	"github.com/quorlock/quorlock/rpc/client"
)

// secret is what the caller shows to extend or end a hold or a session. Its
// first letters say what kind it is, since no node remembers.
type secret string

const (
	ofLease   = "h" // a hold with a TTL of its own
	ofTenant  = "u" // a hold under a session
	ofSession = "s"

	keyedMark  = "k-"
	randomMark = "r-"
)

func newSecret(kind, key string) secret {
	if key != "" {
		return secret(kind + keyedMark + key)
	}
	return secret(kind + randomMark + client.NewSecret())
}

func (s secret) is(kind string) bool { return strings.HasPrefix(string(s), kind) }

func (s secret) keyed() bool { return s != "" && strings.HasPrefix(string(s[1:]), keyedMark) }
