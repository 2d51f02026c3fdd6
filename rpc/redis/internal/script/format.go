package script

import (
	"fmt"
	"math"
	"regexp"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
)

// directive is what may follow a percent sign. Two digits keep any one short.
var directive = regexp.MustCompile(`^([-+ #0]{0,5})(\d{0,2})(\.\d{0,2})?([cdiouxXeEfgGqs])`)

var quoter = strings.NewReplacer(`"`, `\"`, `\`, `\\`, "\n", "\\\n", "\r", `\r`, "\x00", `\000`)

func (r *run) format(L *lua.LState) int {
	out := builder{run: r, L: L}
	for rest, arg := checkText(L, 1), 2; ; {
		r.work(L, 1)
		literal, after, found := strings.Cut(rest, "%")
		out.add(literal)
		if !found {
			return results(L, out.result())
		}
		if rest, found = strings.CutPrefix(after, "%"); found {
			out.add("%")
			continue
		}
		parts := directive.FindStringSubmatch(after[:min(len(after), 16)])
		if parts == nil {
			L.RaiseError("invalid option to 'format'")
		}
		if verb := parts[4]; verb == "q" {
			out.addQuoted(checkText(L, arg))
		} else {
			out.add(formatOne(L, arg, parts[1], parts[2], parts[3], verb))
		}
		rest, arg = after[len(parts[0]):], arg+1
	}
}

// addQuoted goes piece by piece, because quoting can make a text four times as long.
func (b *builder) addQuoted(text string) {
	const piece = 4 << 10
	b.add(`"`)
	for at := 0; at < len(text); at += piece {
		b.add(quoter.Replace(text[at:min(at+piece, len(text))]))
	}
	b.add(`"`)
}

func formatOne(L *lua.LState, arg int, flags, width, precision, verb string) string {
	spec := "%" + flags + width + precision
	switch verb {
	case "c":
		return pad(string([]byte{byte(checkInt(L, arg))}), flags, width)
	case "s":
		text := checkText(L, arg)
		if precision != "" {
			text = text[:min(len(text), digits(precision[1:]))]
		}
		return pad(text, flags, width)
	case "d", "i":
		return fmt.Sprintf(spec+"d", toInteger(checkNumber(L, arg)))
	case "o", "u", "x", "X":
		return fmt.Sprintf(spec+strings.Replace(verb, "u", "d", 1), uint64(toInteger(checkNumber(L, arg))))
	}
	n := checkNumber(L, arg)
	if math.IsInf(n, 0) || math.IsNaN(n) {
		return pad(resp.FormatFloat(n, 1), flags, width)
	}
	if precision == "" {
		spec += ".6" // as in C; Go's %g would give every digit
	}
	return fmt.Sprintf(spec+verb, n)
}

// pad counts bytes, where package fmt counts runes.
func pad(text, flags, width string) string {
	blanks := strings.Repeat(" ", max(digits(width)-len(text), 0))
	if strings.Contains(flags, "-") {
		return text + blanks
	}
	return blanks + text
}

func digits(text string) (n int) {
	for _, c := range text {
		n = 10*n + int(c-'0')
	}
	return n
}
