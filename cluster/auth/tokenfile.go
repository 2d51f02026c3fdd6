package auth

import (
	"crypto/rand"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/quorlock/quorlock/cluster/auth/internal/saved"
)

// AddToken draws a token for id, and returns it and the contents of a token
// file with a line for it at the end. The file may be empty.
func AddToken(file []byte, id Identity) (secret string, edited []byte, err error) {
	if err := id.Check(); err != nil {
		return "", nil, err
	}
	lines, tokens, err := tokenLines(file)
	if err != nil {
		return "", nil, err
	}
	for _, t := range tokens {
		if t.Name == id.Name {
			return "", nil, fmt.Errorf("line %d already has a token named %q", t.line, id.Name)
		}
		if t.bare {
			words := slices.Insert(strings.Fields(lines[t.line-1]), 1, "role=node")
			if t.Name == unnamed(t.line) {
				words = slices.Insert(words, 2, "name=first") // so that it can be removed
			}
			lines[t.line-1] = strings.Join(words, " ")
		}
	}
	secret = rand.Text()
	line := fmt.Sprintf("%s role=%s name=%s", secret, id.Role, url.PathEscape(id.Name))
	for _, prefix := range id.Prefixes {
		line += " prefix=" + strings.ReplaceAll(url.PathEscape(prefix), "%2F", "/")
	}
	return secret, []byte(strings.Join(append(lines, line), "\n") + "\n"), nil
}

// RemoveToken returns the contents of a token file without the tokens of that name.
func RemoveToken(file []byte, name string) ([]byte, error) {
	lines, tokens, err := tokenLines(file)
	if err != nil {
		return nil, err
	}
	var kept []token
	for _, t := range slices.Backward(tokens) {
		if t.Name == name {
			lines = slices.Delete(lines, t.line-1, t.line)
		} else {
			kept = append(kept, t)
		}
	}
	switch {
	case len(kept) == len(tokens):
		return nil, fmt.Errorf("it has no token named %q", name)
	case len(kept) == 0, len(nodeTokens(kept)) == 0 && len(nodeTokens(tokens)) > 0:
		// A node would not take the new file, and so would go on accepting this token.
		return nil, fmt.Errorf("the nodes cannot do without %q; add its successor first", name)
	}
	return []byte(strings.Join(lines, "\n") + "\n"), nil
}

func tokenLines(file []byte) (lines []string, tokens []token, err error) {
	text, err := saved.Text(file)
	if err != nil || strings.TrimSpace(text) == "" {
		return nil, nil, err
	}
	tokens, err = parseTokens(file)
	return strings.Split(strings.TrimRight(text, "\n"), "\n"), tokens, err
}
