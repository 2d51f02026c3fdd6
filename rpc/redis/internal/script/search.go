package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// These are the functions of the string library that take a pattern.

func (r *run) newMatcher(L *lua.LState) (_ *matcher, pattern string) {
	return &matcher{run: r, L: L, subject: checkText(L, 1)}, checkText(L, 2)
}

// search returns the first match that begins at or after a place. Its end is noMatch if there is none.
func (m *matcher) search(from int, pattern string, anchored bool) (start, end int) {
	for start = from; start <= len(m.subject); start++ {
		if end = m.matchAt(start, pattern); end != noMatch || anchored {
			return start, end
		}
	}
	return start, noMatch
}

// searchPlain returns where a text first occurs at or after a place, or noMatch. It pays
// for each near match, of which strings.Index would compare any number in full.
func (m *matcher) searchPlain(from int, text string) int {
	m.run.work(m.L, (len(m.subject)+len(text))/bytesPerStep)
	for head := text[:min(len(text), bytesPerStep)]; ; from++ {
		i := strings.Index(m.subject[from:], head)
		if i < 0 {
			return noMatch
		}
		m.run.work(m.L, len(text)/bytesPerStep)
		if from += i; strings.HasPrefix(m.subject[from:], text) {
			return from
		}
	}
}

// capture returns one capture of the last match, from 0. If it has none, the first is the whole match.
func (m *matcher) capture(i int, whole string) lua.LValue {
	if i == 0 && len(m.captures) == 0 {
		return lua.LString(whole)
	} else if i >= len(m.captures) {
		m.L.RaiseError("invalid capture index")
	}
	c := m.captures[i]
	switch c.end {
	case positionOnly:
		return lua.LNumber(c.start + 1)
	case stillOpen:
		m.L.RaiseError("unfinished capture")
	}
	return lua.LString(m.subject[c.start:c.end])
}

func (m *matcher) captured(whole string) (values []lua.LValue) {
	for i := range max(len(m.captures), 1) {
		values = append(values, m.capture(i, whole))
	}
	return values
}

// startArgument returns the offset that the third argument of find and match stands for.
func (m *matcher) startArgument() int {
	return min(max(position(optionalInt(m.L, 3, 1), m.subject)-1, 0), len(m.subject))
}

func (r *run) find(L *lua.LState) int {
	m, pattern := r.newMatcher(L)
	from := m.startArgument()
	if lua.LVAsBool(L.Get(4)) || !strings.ContainsAny(pattern, "^$*+?.([%-") {
		start := m.searchPlain(from, pattern)
		if start == noMatch {
			return results(L, lua.LNil)
		}
		return results(L, lua.LNumber(start+1), lua.LNumber(start+len(pattern)))
	}
	pattern, anchored := strings.CutPrefix(pattern, "^")
	start, end := m.search(from, pattern, anchored)
	if end == noMatch {
		return results(L, lua.LNil)
	}
	count := results(L, lua.LNumber(start+1), lua.LNumber(end))
	if len(m.captures) > 0 {
		count += results(L, m.captured(m.subject[start:end])...)
	}
	return count
}

func (r *run) match(L *lua.LState) int {
	m, pattern := r.newMatcher(L)
	pattern, anchored := strings.CutPrefix(pattern, "^")
	start, end := m.search(m.startArgument(), pattern, anchored)
	if end == noMatch {
		return results(L, lua.LNil)
	}
	return results(L, m.captured(m.subject[start:end])...)
}

func (r *run) gmatch(L *lua.LState) int {
	m, pattern := r.newMatcher(L)
	r.allocate(L, objectBytes)
	from := 0
	return results(L, L.NewFunction(func(L *lua.LState) int {
		m.L = L // it may be called inside a pcall
		start, end := m.search(from, pattern, false)
		if end == noMatch {
			return 0
		}
		from = max(end, start+1)
		return results(L, m.captured(m.subject[start:end])...)
	}))
}

func (r *run) gsub(L *lua.LState) int {
	m, pattern := r.newMatcher(L)
	L.CheckTypes(3, lua.LTString, lua.LTNumber, lua.LTTable, lua.LTFunction)
	pattern, anchored := strings.CutPrefix(pattern, "^")
	replacement, most := L.Get(3), optionalInt(L, 4, len(m.subject)+1)
	if anchored {
		most = min(most, 1)
	}
	out := builder{run: r, L: L}
	count, copied := 0, 0
	for from := 0; count < most; count++ {
		start, end := m.search(from, pattern, anchored)
		if end == noMatch {
			break
		}
		out.add(m.subject[copied:start])
		m.replace(&out, replacement, m.subject[start:end])
		copied, from = end, max(end, start+1)
	}
	out.add(m.subject[copied:])
	return results(L, out.result(), lua.LNumber(count))
}

func (m *matcher) replace(out *builder, replacement lua.LValue, whole string) {
	var value lua.LValue
	switch replacement.Type() {
	case lua.LTFunction:
		value = callForOne(m.L, replacement, m.captured(whole)...)
	case lua.LTTable:
		value = m.L.GetTable(replacement, m.capture(0, whole))
	default:
		m.expand(out, display(replacement), whole)
		return
	}
	switch {
	case lua.LVIsFalse(value):
		out.add(whole)
	case lua.LVCanConvToString(value):
		out.add(display(value))
	default:
		m.L.RaiseError("invalid replacement value (a %v)", value.Type())
	}
}

// expand adds a template, in which %0 stands for the whole match and %1 for its first capture.
func (m *matcher) expand(out *builder, template, whole string) {
	for template != "" {
		m.run.work(m.L, 1)
		literal, rest, _ := strings.Cut(template, "%")
		out.add(literal)
		switch {
		case rest == "":
			return
		case !inClass('d', rest[0]):
			out.add(rest[:1])
		case rest[0] == '0':
			out.add(whole)
		default:
			out.add(display(m.capture(int(rest[0]-'1'), whole)))
		}
		template = rest[1:]
	}
}
