// Package address reads network addresses as people give them. Nodes, clients
// and the command line share it, and it links no Raft code.
//
// An address is HOST:PORT or HOST alone. A host is a DNS name or an IP address,
// and an IPv6 address needs brackets only before a port. A URL stands for its
// host and port: its scheme chooses nothing. The results are HOST:PORT.
package address

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// A node's default ports.
const (
	ClientPort  = 21616
	ClusterPort = 21617
	HTTPPort    = 21618
)

// Listen reads one address to listen on. Its host may be empty, for every
// interface, and its port 0, for any.
func Listen(text string, defaultPort int) (string, error) {
	return one(text, defaultPort, func(endpoint) error { return nil })
}

// Dial reads one address to connect to. An empty host is this machine.
func Dial(text string, defaultPort int) (string, error) {
	return one(text, defaultPort, endpoint.checkDialable)
}

// List reads addresses to connect to, and drops repeats. Each text may have
// several, between commas, semicolons, spaces or line ends.
func List(texts []string, defaultPort int) (addrs []string, err error) {
	for _, word := range split(strings.Join(texts, ",")) {
		addr, err := Dial(word, defaultPort)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	return addrs, nil
}

// split also drops the quotes that a file of variables may leave, and a byte-order mark.
func split(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool {
		return unicode.IsSpace(r) || strings.ContainsRune(",;\"'\ufeff", r)
	})
}

func one(text string, defaultPort int, check func(endpoint) error) (string, error) {
	if strings.Contains(text, "@") { // not quoted, because it may have a password
		return "", errors.New("an address takes no user name or password; credentials go in --token-file or --tls-cert")
	}
	words := split(text)
	if len(words) != 1 {
		return "", fmt.Errorf("%q: want one address, as HOST or HOST:PORT", text)
	}
	e, err := parse(words[0], defaultPort)
	if err == nil {
		err = check(e)
	}
	if err != nil {
		return "", fmt.Errorf("%q: %w", words[0], err)
	}
	return net.JoinHostPort(e.host, strconv.Itoa(e.port)), nil
}

type endpoint struct {
	host string
	port int
}

var scheme = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*://`)

func parse(word string, defaultPort int) (e endpoint, err error) {
	if prefix := scheme.FindString(word); prefix != "" {
		word = strings.Replace(word[len(prefix):], "%25", "%", 1) // how a URL writes an IPv6 zone
	}
	word = strings.TrimSuffix(word, "/")
	if word == "" || strings.ContainsAny(word, "/?#") {
		return e, errors.New("want a host and perhaps a port, with no path")
	}
	host, port, err := net.SplitHostPort(word)
	switch {
	case err == nil:
		e.host = host
		e.port, err = parsePort(port)
	case strings.HasPrefix(word, "[") && strings.HasSuffix(word, "]") && len(word) > 2:
		e, err = endpoint{word[1 : len(word)-1], defaultPort}, nil
	default:
		e, err = endpoint{word, defaultPort}, nil
	}
	if err != nil {
		return e, err
	}
	return e, checkHost(e.host)
}

// parsePort takes what package net does: a number, a service's name, or nothing for 0.
func parsePort(text string) (int, error) {
	port, err := net.LookupPort("tcp", text)
	if err != nil {
		return 0, errors.New("its port must be a number up to 65535")
	}
	return port, nil
}

const maxName = 253

var (
	dnsName = regexp.MustCompile(`^[\w-]{1,63}(\.[\w-]{1,63})*\.?$`)
	digits  = regexp.MustCompile(`^\d+$`)
	dotted  = regexp.MustCompile(`^[\d.]+$`)
)

func checkHost(host string) error {
	switch _, notIP := netip.ParseAddr(host); {
	case host == "", notIP == nil:
		return nil
	case strings.Contains(host, ":"):
		return errors.New("want HOST:PORT, with an IPv6 address in brackets, as in [::1]:21616")
	case digits.MatchString(host):
		return fmt.Errorf("a port needs its host, as in 127.0.0.1:%s", host)
	case dotted.MatchString(host):
		return errors.New("an IPv4 address is four numbers up to 255, with no leading zeroes")
	case len(strings.TrimSuffix(host, ".")) > maxName:
		return fmt.Errorf("a DNS name has at most %d characters", maxName)
	case !dnsName.MatchString(host):
		return errors.New("a DNS name has 1 to 63 ASCII letters, digits, dashes or underscores between its dots")
	}
	return nil
}

func (e endpoint) checkDialable() error {
	ip := net.ParseIP(e.host)
	switch {
	case e.port == 0:
		return errors.New("nobody can connect to it: its port must be from 1 to 65535")
	case ip.IsMulticast(), ip.Equal(net.IPv4bcast):
		return errors.New("nobody can connect to it: it is not the address of one host")
	}
	return nil
}
