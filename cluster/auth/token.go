package auth

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/quorlock/quorlock/cluster/auth/internal/saved"
)

const (
	maxTokenBytes = 1024
	// weakTokenBytes is the length below which a token draws a warning.
	weakTokenBytes = 16
)

// digest is a token's hash or a proof. A token itself is not kept.
type digest [sha256.Size]byte

type token struct {
	key digest
	Identity
	line int
	bare bool // it names no role
	weak bool
}

func keyOf(secret string) digest { return sha256.Sum256([]byte(secret)) }

func (d digest) equal(other digest) bool { return hmac.Equal(d[:], other[:]) }

// findToken returns the token that matches. It tries them all, so that its
// time tells nothing of which one did.
func findToken(tokens []token, matches func(key digest) bool) (found *token) {
	for i := range tokens {
		if matches(tokens[i].key) {
			found = &tokens[i]
		}
	}
	return found
}

// parseTokens reads lines of the form
//
//	TOKEN [role=ROLE] [name=NAME] [prefix=PREFIX]... [# comment]
//
// Its errors give line numbers and quote nothing, since any word may be a secret.
func parseTokens(data []byte) ([]token, error) {
	text, err := saved.Text(data)
	if err != nil {
		return nil, err
	}
	var tokens []token
	lineOf := make(map[digest]int)
	for i, line := range strings.Split(text, "\n") {
		words := strings.Fields(line)
		if len(words) == 0 || words[0][0] == '#' {
			continue
		}
		t, err := parseToken(words)
		if err == nil && lineOf[t.key] != 0 {
			err = fmt.Errorf("it repeats the token of line %d", lineOf[t.key])
		}
		t.line, lineOf[t.key] = i+1, i+1
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", t.line, err)
		}
		if t.Name == "" {
			t.Name = unnamed(t.line)
		}
		tokens = append(tokens, t)
	}
	if len(tokens) == 0 {
		return nil, errors.New("it has no token")
	}
	for _, t := range tokens {
		// Otherwise a stray heading would be a guessable token that may do anything.
		if t.bare && len(tokens) > 1 {
			return nil, fmt.Errorf("line %d: among several tokens each needs role=client, role=admin or role=node; "+
				"start a comment with #", t.line)
		}
	}
	return tokens, nil
}

func bareToken(secret string) (token, error) {
	t := token{key: keyOf(secret), Identity: Identity{Role: Node}, bare: true, weak: len(secret) < weakTokenBytes}
	switch {
	case secret == "" || len(secret) > maxTokenBytes:
		return t, fmt.Errorf("a token must be 1 to %d bytes long", maxTokenBytes)
	case strings.ContainsFunc(secret, func(r rune) bool { return r <= ' ' || r > '~' }):
		return t, errors.New("a token must be printable ASCII with no spaces")
	case strings.HasPrefix(secret, "role="), strings.HasPrefix(secret, "name="), strings.HasPrefix(secret, "prefix="):
		return t, errors.New("the token must come first")
	}
	return t, nil
}

func parseToken(words []string) (token, error) {
	t, err := bareToken(words[0])
	if err != nil {
		return t, err
	}
	for i, word := range words[1:] {
		if word[0] == '#' {
			break
		}
		key, escaped, assigned := strings.Cut(word, "=")
		value, err := url.PathUnescape(escaped)
		switch {
		case !assigned, key != "role" && key != "name" && key != "prefix":
			return t, fmt.Errorf("word %d is not role=, name= or prefix=; "+
				"a token has no spaces, and a comment starts with #", i+2)
		case !utf8.ValidString(word):
			return t, errors.New("it is in a legacy code page; save the file as UTF-8")
		case err != nil:
			return t, fmt.Errorf("word %d has a %% that begins no escape; write %%25 for it", i+2)
		case key == "prefix":
			t.Prefixes = append(t.Prefixes, value)
		case key == "name":
			t.Name = value
		case !t.bare:
			return t, errors.New("it names two roles")
		default:
			t.Role, t.bare = Role(value), false
		}
	}
	return t, t.Check()
}

func unnamed(line int) string { return fmt.Sprintf("token on line %d", line) }

func nodeTokens(tokens []token) (nodes []token) {
	for _, t := range tokens {
		if t.Role == Node {
			nodes = append(nodes, t)
		}
	}
	return nodes
}
