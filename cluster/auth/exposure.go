package auth

import (
	"net"
)

// CheckExposure returns an error if addr can be reached from other hosts.
func CheckExposure(addr string) error {
	at, err := net.ResolveTCPAddr("tcp", addr)
	if err == nil && !at.IP.IsLoopback() {
		err = refuse("%s is open to other hosts and nothing authenticates them: "+
			"give --token-file, or --tls-ca and --tls-cert, or else --insecure", addr)
	}
	return err
}
