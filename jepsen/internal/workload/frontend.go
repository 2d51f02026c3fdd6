package workload

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"os"

	"github.com/quorlock/quorlock/cluster/auth"
)

// frontEndTLS returns what a caller of a front end needs to show its
// certificate, or nil if it has none.
func frontEndTLS(credentials auth.Config) (*tls.Config, error) {
	if credentials.CertFile == "" {
		return nil, nil
	}
	pair, err := tls.LoadX509KeyPair(credentials.CertFile, credentials.KeyFile)
	if err != nil {
		return nil, err
	}
	authority, err := os.ReadFile(credentials.CAFile)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(authority) {
		return nil, errors.New("the authority's file has no certificate")
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, RootCAs: roots}, nil
}

// dialFrontEnd connects to a front end, under TLS if the driver has a certificate.
func (d *Driver) dialFrontEnd(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := d.dial.Dial(ctx, network, addr)
	if err != nil || d.tls == nil {
		return conn, err
	}
	config := d.tls.Clone()
	config.ServerName, _, _ = net.SplitHostPort(addr)
	return tls.Client(conn, config), nil
}
