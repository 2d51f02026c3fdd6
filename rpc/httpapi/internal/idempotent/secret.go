package idempotent

import (
	"crypto/sha256"
	"encoding/base32"
	"strings"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// Secret is what the caller shows to extend or end a hold or a session. Its
// first letters say what kind it is, since no node remembers.
type Secret string

// Kind is what a secret is for.
type Kind string

// The kinds.
const (
	LeaseHold   Kind = "h" // a hold with a TTL of its own
	SessionHold Kind = "u" // a hold under a session
	Session     Kind = "s"
)

const (
	keyedMark  = "k-"
	randomMark = "r-"
)

// NewSecret derives a secret from a key, or with no key draws a random one.
func NewSecret(kind Kind, key string) Secret {
	if key != "" {
		return Secret(string(kind) + keyedMark + key)
	}
	return Secret(string(kind) + randomMark + client.NewSecret())
}

// Is reports whether the secret is of that kind.
func (s Secret) Is(kind Kind) bool { return strings.HasPrefix(string(s), string(kind)) }

func (s Secret) keyed() bool { return s != "" && strings.HasPrefix(string(s[1:]), keyedMark) }

// SessionName returns the name of the saved hold that stands for a session, and
// under which its locks are taken. The name is public, so it is a digest of the secret.
func SessionName(s Secret) string { return gateway.HTTPPrefix + "session/" + Digest(s)[:16] }

// Digest returns 160 bits that identify the parts. Nodes of different versions
// must agree on it, or a retry that changes node would be a second request.
func Digest(parts ...any) string {
	sum := sha256.Sum256(wire.Marshal(parts))
	return base32.StdEncoding.EncodeToString(sum[:20])
}
