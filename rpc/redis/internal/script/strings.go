package script

import (
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// bytesPerStep is how much of a string a library function may scan for one step.
const bytesPerStep = 64

// stringLibrary stands in for gopher-lua's, whose functions take any amount of
// memory and whose patterns cannot be interrupted.
func (r *run) stringLibrary() library {
	return library{
		"len": length, "sub": substring, "byte": r.bytesOf, "char": r.numerals(r.char), "rep": r.rep, "format": r.format,
		"find": r.find, "match": r.match, "gmatch": r.gmatch, "gsub": r.gsub,
		"reverse": r.edit(slices.Reverse[[]byte]),
		"lower":   r.edit(shiftLetters('A', 'a')),
		"upper":   r.edit(shiftLetters('a', 'A')),
	}
}

func length(L *lua.LState) int { return results(L, lua.LNumber(len(checkText(L, 1)))) }

// position turns one that counts from the end into one that counts from 1.
func position(i int, text string) int {
	if i < 0 {
		return max(len(text)+i+1, 0)
	}
	return i
}

func between(text string, first, last int) string {
	first, last = max(position(first, text), 1), min(position(last, text), len(text))
	if first > last {
		return ""
	}
	return text[first-1 : last]
}

func substring(L *lua.LState) int {
	return results(L, lua.LString(between(checkText(L, 1), checkInt(L, 2), optionalInt(L, 3, -1))))
}

func (r *run) bytesOf(L *lua.LState) int {
	first := optionalInt(L, 2, 1)
	part := between(checkText(L, 1), first, optionalInt(L, 3, first))
	r.work(L, len(part))
	for i := range len(part) {
		L.Push(lua.LNumber(part[i]))
	}
	return len(part)
}

func (r *run) char(L *lua.LState) int {
	r.allocate(L, stringBytes+L.GetTop())
	text := make([]byte, L.GetTop())
	for i := range text {
		c := checkInt(L, i+1)
		if c < 0 || c > 255 {
			L.ArgError(i+1, "invalid value")
		}
		text[i] = byte(c)
	}
	return results(L, lua.LString(text))
}

func (r *run) rep(L *lua.LState) int {
	text, count := checkText(L, 1), max(checkInt(L, 2), 0)
	r.allocate(L, stringBytes+int(min(int64(len(text))*int64(count), maxMemory)))
	return results(L, lua.LString(strings.Repeat(text, count)))
}

// edit makes a function that changes a copy of its argument.
func (r *run) edit(change func([]byte)) lua.LGFunction {
	return func(L *lua.LState) int {
		text := checkText(L, 1)
		r.allocate(L, stringBytes+len(text))
		changed := []byte(text)
		change(changed)
		return results(L, lua.LString(changed))
	}
}

func shiftLetters(from, to byte) func([]byte) {
	return func(text []byte) {
		for i, c := range text {
			if c-from < 26 {
				text[i] = c - from + to
			}
		}
	}
}

// builder is a string in the making, which is paid for as it grows.
type builder struct {
	run  *run
	L    *lua.LState
	text strings.Builder
}

func (b *builder) add(part string) {
	b.run.allocate(b.L, len(part))
	b.text.WriteString(part)
}

func (b *builder) result() lua.LString {
	b.run.allocate(b.L, stringBytes)
	return lua.LString(b.text.String())
}
