package rig

import (
	"os"
	"path/filepath"
	"sync"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/auth/ca"
	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// issuer makes the credentials of a run's processes. Clients get the client role only.
type issuer struct {
	kind history.Credentials
	dir  string

	clientToken string
	mu          sync.Mutex // an authority's folder takes one change at a time
}

func newIssuer(kind history.Credentials, dir string) (*issuer, error) {
	i := &issuer{kind: kind, dir: dir}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	switch kind {
	case history.Tokens:
		return i, i.writeTokens()
	case history.Certificates:
		return i, ca.Folder{Dir: dir}.Init()
	default:
		return i, nil
	}
}

func (i *issuer) tokenFile() string { return filepath.Join(i.dir, "tokens") }

func (i *issuer) writeTokens() error {
	_, file, err := auth.AddToken(nil, auth.Identity{Name: "nodes", Role: auth.Node})
	if err != nil {
		return err
	}
	i.clientToken, file, err = auth.AddToken(file, auth.Identity{Name: "clients", Role: auth.Client})
	if err != nil {
		return err
	}
	return os.WriteFile(i.tokenFile(), file, 0o600)
}

// issue returns the credentials of one process. Hosts are where clients reach a node.
func (i *issuer) issue(name string, role auth.Role, hosts ...string) (auth.Config, error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	switch {
	case i.kind == history.Certificates:
		return ca.Folder{Dir: i.dir}.Issue(ca.Request{Identity: auth.Identity{Name: name, Role: role}, Hosts: hosts})
	case i.kind == history.Tokens && role == auth.Node:
		return auth.Config{TokenFile: i.tokenFile()}, nil
	default:
		return auth.Config{Token: i.clientToken}, nil
	}
}
