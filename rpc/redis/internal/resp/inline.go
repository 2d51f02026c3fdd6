package resp

import (
	"strconv"
	"strings"
)

const blanks = " \t\r\n\v\f"

// splitInline splits a line at blanks. A word may end in a quoted part.
func splitInline(line string) (words []string, ok bool) {
	for {
		if line = strings.TrimLeft(line, blanks); line == "" {
			return words, true
		}
		end := strings.IndexAny(line, blanks+`"'`)
		if end < 0 {
			return append(words, line), true
		}
		word, rest := line[:end], line[end:]
		if rest[0] == '"' || rest[0] == '\'' {
			var quoted string
			if quoted, rest, ok = cutQuoted(rest); !ok {
				return nil, false
			}
			word += quoted
		}
		words, line = append(words, word), rest
	}
}

// cutQuoted reads from an opening quote to its closing one, which must end the word.
func cutQuoted(line string) (text, rest string, ok bool) {
	var out []byte
	for quote, i := line[0], 1; i < len(line); i++ {
		c, next := line[i], line[i+1:]
		switch {
		case c == quote:
			return string(out), next, next == "" || strings.Contains(blanks, next[:1])
		case c != '\\' || next == "":
		case quote == '"':
			var length int
			c, length = unescape(next)
			i += length
		case next[0] == quote:
			c = quote
			i++
		}
		out = append(out, c)
	}
	return "", "", false
}

// unescape reads what follows a backslash between double quotes.
func unescape(text string) (c byte, length int) {
	if len(text) >= 3 && text[0] == 'x' {
		if n, err := strconv.ParseUint(text[1:3], 16, 8); err == nil {
			return byte(n), 3
		}
	}
	if i := strings.IndexByte("nrtba", text[0]); i >= 0 {
		return "\n\r\t\b\a"[i], 1
	}
	return text[0], 1
}
