// Package auth decides who is at the other end of a connection, by certificate
// or by token, and encrypts what passes. Nodes and clients share it, and it
// links no Raft code.
//
// Programs need only [Config]. The rest is what nodes, clients and the command
// line share.
package auth

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/quorlock/quorlock/locks"
)

// Config names the credentials of a node or a client. The zero value has none.
// Files are read again when they change.
type Config struct {
	// TokenFile has a token on each line. A node accepts them all, and a client
	// shows the first. Token stands for a file with one bare token.
	TokenFile, Token string

	// CAFile has the authorities whose certificates are believed.
	CAFile string
	// CRLFile has their revocation lists.
	CRLFile string
	// CertFile has this side's certificate and any intermediates. It has the
	// key too, unless KeyFile is set.
	CertFile, KeyFile string
	// PassphraseFile has the passphrase of an encrypted PKCS #8 key.
	PassphraseFile string
	// ServerName is what a client expects in every node's certificate, in place
	// of the host that it dialled.
	ServerName string
	// Verify may refuse a peer whose chain, leaf first, has passed every other
	// check. It is called concurrently, and again whenever a file changes.
	Verify func(chain []*x509.Certificate) error
}

// ErrRefused matches every failure to agree on credentials, whichever side
// found it. The message names the cause, and never a secret.
var ErrRefused = errors.New("authentication failed")

type refusal string

func (r refusal) Error() string      { return string(r) }
func (refusal) Is(target error) bool { return target == ErrRefused }

func refuse(format string, args ...any) error { return refusal(fmt.Sprintf(format, args...)) }

// Role is what a credential is for. Each may do all that the one before may.
type Role string

// The roles.
const (
	Client Role = "client" // takes locks and reads
	Admin  Role = "admin"  // changes members, breaks locks, takes backups
	Node   Role = "node"   // joins the cluster and speaks Raft
)

// Identity is what a credential says of its holder.
type Identity struct {
	Name     string // for logs
	Role     Role
	Prefixes locks.Scope // the names that a client is confined to; nil for all
}

// Check reports whether a credential may carry this identity.
func (id Identity) Check() error {
	if id.Role != Client && id.Role != Admin && id.Role != Node {
		return errors.New("the role must be client, admin or node")
	}
	if id.Prefixes != nil && id.Role != Client {
		// The others' rights, such as a backup, reach every name.
		return errors.New("only the client role can be confined to prefixes")
	}
	for _, prefix := range id.Prefixes {
		if prefix == "" {
			return errors.New("a prefix cannot be empty")
		}
	}
	return nil
}

const uriScheme = "quorlock"

// URIs returns the subject alternative names that give a certificate this
// identity: quorlock:ROLE, and quorlock:prefix:PREFIX for each prefix.
func (id Identity) URIs() []*url.URL {
	uris := []*url.URL{{Scheme: uriScheme, Opaque: string(id.Role)}}
	for _, prefix := range id.Prefixes {
		uris = append(uris, &url.URL{Scheme: uriScheme, Opaque: "prefix:" + url.PathEscape(prefix)})
	}
	return uris
}

// identityOf reads what URIs wrote. A name that it cannot read is an error,
// because it may have been meant to confine the holder.
func identityOf(cert *x509.Certificate) (Identity, error) {
	id := Identity{Name: cert.Subject.CommonName}
	for _, uri := range cert.URIs {
		if uri.Scheme != uriScheme {
			continue
		}
		escaped, isPrefix := strings.CutPrefix(uri.Opaque, "prefix:")
		prefix, err := url.PathUnescape(escaped)
		switch {
		case err != nil, uri.Opaque == "", uri.String() != uriScheme+":"+uri.Opaque:
			return id, fmt.Errorf("cannot read %q", uri)
		case isPrefix:
			id.Prefixes = append(id.Prefixes, prefix)
		case id.Role != "":
			return id, errors.New("it names two roles")
		default:
			id.Role = Role(uri.Opaque)
		}
	}
	if id.Role == "" {
		id.Role = Client
	}
	return id, id.Check()
}
