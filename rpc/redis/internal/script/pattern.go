package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	maxCaptures     = 32
	maxPatternDepth = 200
	noMatch         = -1
)

// The ends of captures that have no text.
const (
	stillOpen    = -1
	positionOnly = -2
)

type capture struct{ start, end int }

// matcher matches Lua's patterns by backtracking, and pays for every try.
type matcher struct {
	run      *run
	L        *lua.LState
	subject  string
	captures []capture
	depth    int
}

// matchAt returns the end of the pattern's match at a place, or noMatch.
func (m *matcher) matchAt(at int, pattern string) int {
	m.captures = m.captures[:0]
	return m.rest(at, pattern)
}

// rest matches what is left of a pattern. If it fails it leaves the captures as they were.
func (m *matcher) rest(at int, pattern string) int {
	if m.depth == maxPatternDepth {
		m.L.RaiseError("pattern too complex")
	}
	m.depth++
	defer func() { m.depth-- }()
	for at != noMatch {
		m.run.work(m.L, 1)
		switch {
		case pattern == "":
			return at
		case pattern == "$":
			if at < len(m.subject) {
				return noMatch
			}
			return at
		case strings.HasPrefix(pattern, "()"):
			return m.open(capture{at, positionOnly}, pattern[2:])
		case pattern[0] == '(':
			return m.open(capture{at, stillOpen}, pattern[1:])
		case pattern[0] == ')':
			return m.close(at, pattern[1:])
		case strings.HasPrefix(pattern, "%b"):
			at, pattern = m.balanced(at, pattern[2:])
		case strings.HasPrefix(pattern, "%f"):
			at, pattern = m.frontier(at, pattern[2:])
		case len(pattern) > 1 && pattern[0] == '%' && inClass('d', pattern[1]):
			at, pattern = m.repeated(at, pattern[1]), pattern[2:]
		default:
			var item string
			item, pattern = m.cutItem(pattern)
			if pattern != "" && strings.Contains("?*+-", pattern[:1]) {
				return m.quantified(at, item, pattern[0], pattern[1:])
			}
			if !m.has(at, item) {
				return noMatch
			}
			at++
		}
	}
	return noMatch
}

func (m *matcher) quantified(at int, item string, quantifier byte, pattern string) int {
	if quantifier == '-' {
		for ; ; at++ {
			if end := m.rest(at, pattern); end != noMatch || !m.has(at, item) {
				return end
			}
		}
	}
	fewest, count := 0, 0
	if quantifier == '+' {
		fewest = 1
	}
	for (quantifier != '?' || count == 0) && m.has(at+count, item) {
		count++
	}
	for ; count >= fewest; count-- {
		if end := m.rest(at+count, pattern); end != noMatch {
			return end
		}
	}
	return noMatch
}

func (m *matcher) open(c capture, pattern string) int {
	if len(m.captures) == maxCaptures {
		m.L.RaiseError("too many captures")
	}
	m.captures = append(m.captures, c)
	end := m.rest(c.start, pattern)
	if end == noMatch {
		m.captures = m.captures[:len(m.captures)-1]
	}
	return end
}

func (m *matcher) close(at int, pattern string) int {
	for i := len(m.captures) - 1; i >= 0; i-- {
		if m.captures[i].end != stillOpen {
			continue
		}
		m.captures[i].end = at
		end := m.rest(at, pattern)
		if end == noMatch {
			m.captures[i].end = stillOpen
		}
		return end
	}
	m.L.RaiseError("invalid pattern capture")
	return noMatch
}

// balanced matches %bxy, given what follows the b.
func (m *matcher) balanced(at int, pattern string) (end int, rest string) {
	if len(pattern) < 2 {
		m.L.RaiseError("unbalanced pattern")
	}
	if !strings.HasPrefix(m.subject[at:], pattern[:1]) {
		return noMatch, ""
	}
	for depth, i := 1, at+1; i < len(m.subject); i++ {
		m.run.work(m.L, 1)
		switch m.subject[i] {
		case pattern[1]:
			depth--
		case pattern[0]:
			depth++
		}
		if depth == 0 {
			return i + 1, pattern[2:]
		}
	}
	return noMatch, ""
}

// frontier matches %f[set], given what follows the f. A zero byte stands beyond each end of the subject.
func (m *matcher) frontier(at int, pattern string) (end int, rest string) {
	if !strings.HasPrefix(pattern, "[") {
		m.L.RaiseError("missing '[' after '%s' in pattern", "%f")
	}
	set, rest := m.cutItem(pattern)
	var before, here byte
	if at > 0 {
		before = m.subject[at-1]
	}
	if at < len(m.subject) {
		here = m.subject[at]
	}
	if inItem(set, before) || !inItem(set, here) {
		return noMatch, ""
	}
	return at, rest
}

// repeated matches the text of an earlier capture.
func (m *matcher) repeated(at int, digit byte) int {
	i := int(digit) - '1'
	if i < 0 || i >= len(m.captures) || m.captures[i].end == stillOpen {
		m.L.RaiseError("invalid capture index")
	}
	c := m.captures[i]
	if c.end == positionOnly || !strings.HasPrefix(m.subject[at:], m.subject[c.start:c.end]) {
		return noMatch
	}
	return at + c.end - c.start
}

// cutItem cuts off the part of a pattern that stands for one byte.
func (m *matcher) cutItem(pattern string) (item, rest string) {
	end := 1
	switch pattern[0] {
	case '%':
		if end = 2; len(pattern) < end {
			m.L.RaiseError("malformed pattern (ends with '%s')", "%")
		}
	case '[':
		if strings.HasPrefix(pattern, "[^") {
			end++
		}
		for first := end; end < len(pattern) && (end == first || pattern[end] != ']'); end++ {
			if pattern[end] == '%' {
				end++
			}
		}
		if end++; end > len(pattern) {
			m.L.RaiseError("malformed pattern (missing ']')")
		}
	}
	m.run.work(m.L, end/bytesPerStep)
	return pattern[:end], pattern[end:]
}

func (m *matcher) has(at int, item string) bool {
	m.run.work(m.L, 1+len(item)/bytesPerStep)
	return at < len(m.subject) && inItem(item, m.subject[at])
}

func inItem(item string, c byte) bool {
	switch item[0] {
	case '.':
		return true
	case '%':
		return inClass(item[1], c)
	case '[':
		set, negated := strings.CutPrefix(item[1:len(item)-1], "^")
		return inSet(set, c) != negated
	}
	return item[0] == c
}

func inSet(set string, c byte) (found bool) {
	for set != "" && !found {
		switch {
		case set[0] == '%' && len(set) > 1:
			found, set = inClass(set[1], c), set[2:]
		case len(set) > 2 && set[1] == '-':
			found, set = set[0] <= c && c <= set[2], set[3:]
		default:
			found, set = set[0] == c, set[1:]
		}
	}
	return found
}

// classes has the bytes of each class, as pairs of a first and a last.
var classes = [128]string{
	'a': "azAZ", 'c': "\x00\x1f\x7f\x7f", 'd': "09", 'l': "az", 'p': "!/:@[`{~", 's': "\t\r  ",
	'u': "AZ", 'w': "azAZ09", 'x': "09afAF", 'z': "\x00\x00",
}

// inClass reports whether c matches a percent sign and name. A capital names the complement.
func inClass(name, c byte) bool {
	complement := 'A' <= name && name <= 'Z'
	var ranges string
	if complement {
		ranges = classes[name-'A'+'a']
	} else if int(name) < len(classes) {
		ranges = classes[name]
	}
	if ranges == "" {
		return name == c
	}
	for ; ranges != ""; ranges = ranges[2:] {
		if ranges[0] <= c && c <= ranges[1] {
			return !complement
		}
	}
	return complement
}
