package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"github.com/quorlock/quorlock/cluster/auth"
)

// security is how a cluster and its clients prove who they are.
type security string

const (
	plain        security = "plain"
	tokens       security = "token"
	certificates security = "certs"
	// tokensAndCertificate adds TLS to the front ends, on which a token would cross in the clear.
	tokensAndCertificate security = "token+cert"
)

// credentials are those of one cluster. The zero value is a cluster without any.
type credentials struct {
	nodes             [3]auth.Config
	admin, client     auth.Config
	frontEndAuthority string // the file that front ends' callers trust, with tokensAndCertificate
}

// issue makes credentials in dir with Quorlock's own commands. The rivals get their
// certificates from them too, so that all systems have the same kind of key.
func (s security) issue(ctx context.Context, binary, dir string) (credentials, error) {
	switch s {
	case tokens:
		return issueTokens(ctx, binary, filepath.Join(dir, "tokens"))
	case certificates:
		return issueCertificates(ctx, binary, filepath.Join(dir, "certs"))
	case tokensAndCertificate:
		c, err1 := tokens.issue(ctx, binary, dir)
		certs, err2 := certificates.issue(ctx, binary, dir)
		for i, node := range certs.nodes {
			c.nodes[i].CertFile, c.nodes[i].KeyFile, c.frontEndAuthority = node.CertFile, node.KeyFile, node.CAFile
		}
		return c, errors.Join(err1, err2)
	default:
		return credentials{}, nil
	}
}

func issueTokens(ctx context.Context, binary, file string) (credentials, error) {
	shown := make(map[auth.Role]auth.Config)
	for _, role := range []auth.Role{auth.Node, auth.Admin, auth.Client} {
		token, err := output(exec.CommandContext(ctx, binary,
			"tokens", "add", string(role), "--role", string(role), "--file", file))
		if err != nil {
			return credentials{}, err
		}
		shown[role] = auth.Config{Token: token}
	}
	node := auth.Config{TokenFile: file}
	return credentials{nodes: [3]auth.Config{node, node, node}, admin: shown[auth.Admin], client: shown[auth.Client]},
		nil
}

func issueCertificates(ctx context.Context, binary, dir string) (credentials, error) {
	files := func(name string) auth.Config {
		return auth.Config{
			CAFile:   filepath.Join(dir, "ca.pem"),
			CertFile: filepath.Join(dir, name+".pem"),
			KeyFile:  filepath.Join(dir, name+"-key.pem"),
		}
	}
	c := credentials{admin: files("admin"), client: files("fleet")}
	commands := [][]string{{"init"}, {"admin", "admin"}, {"client", "fleet"}}
	for i := range c.nodes {
		name := fmt.Sprintf("n%d", i+1)
		c.nodes[i] = files(name)
		commands = append(commands, []string{"node", name, "127.0.0.1"})
	}
	for _, args := range commands {
		args = append([]string{"certs", "--dir", dir}, args...)
		if _, err := output(exec.CommandContext(ctx, binary, args...)); err != nil {
			return c, err
		}
	}
	return c, nil
}

func quorlockFlags(node auth.Config) (flags []string) {
	for flag, file := range map[string]string{
		"--token-file": node.TokenFile, "--tls-ca": node.CAFile, "--tls-cert": node.CertFile, "--tls-key": node.KeyFile,
	} {
		if file != "" {
			flags = append(flags, flag, file)
		}
	}
	return flags
}

// etcdFlags demands a certificate of clients and of peers, if the node has one.
func etcdFlags(node auth.Config) (flags []string) {
	if node.CertFile == "" {
		return nil
	}
	for _, port := range []string{"--", "--peer-"} {
		flags = append(flags, port+"client-cert-auth", port+"trusted-ca-file", node.CAFile,
			port+"cert-file", node.CertFile, port+"key-file", node.KeyFile)
	}
	return flags
}

// clientTLS returns nil for a client that has no certificate.
func clientTLS(files auth.Config) (*tls.Config, error) {
	if files.CertFile == "" {
		return nil, nil
	}
	pair, err := tls.LoadX509KeyPair(files.CertFile, files.KeyFile)
	if err != nil {
		return nil, err
	}
	roots, err := loadAuthority(files.CAFile)
	return &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: roots}, err
}

func loadAuthority(file string) (*x509.CertPool, error) {
	authority, err := os.ReadFile(file)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(authority) {
		return nil, fmt.Errorf("%s has no certificate", file)
	}
	return roots, nil
}
