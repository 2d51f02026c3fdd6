package script

import (
	"math"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
)

// numerals pays for the strings that a function of many arguments will read as numbers.
func (r *run) numerals(f lua.LGFunction) lua.LGFunction {
	return func(L *lua.LState) int {
		for _, arg := range arguments(L, 1) {
			if text, ok := arg.(lua.LString); ok {
				r.work(L, len(text)/bytesPerStep)
			}
		}
		return f(L)
	}
}

func ignore(*lua.LState) int { return 0 }

// record returns a table with one field.
func record(L *lua.LState, name string, value lua.LValue) *lua.LTable {
	table := L.CreateTable(0, 1)
	table.RawSetString(name, value)
	return table
}

func stringList(L *lua.LState, items []string) *lua.LTable {
	table := L.CreateTable(len(items), 0)
	for _, item := range items {
		table.Append(lua.LString(item))
	}
	return table
}

// results returns values from a library function.
func results(L *lua.LState, values ...lua.LValue) int {
	for _, value := range values {
		L.Push(value)
	}
	return len(values)
}

// display returns a value as Lua 5.1 prints it. gopher-lua gives numbers more digits.
func display(value lua.LValue) string {
	if n, ok := value.(lua.LNumber); ok {
		return resp.FormatFloat(float64(n), 14)
	}
	return value.String()
}

func checkText(L *lua.LState, arg int) string {
	if !lua.LVCanConvToString(L.Get(arg)) {
		L.TypeError(arg, lua.LTString)
	}
	return display(L.Get(arg))
}

func parseNumber(value lua.LValue) (float64, bool) {
	switch v := value.(type) {
	case lua.LNumber:
		return float64(v), true
	case lua.LString:
		text := strings.ToLower(strings.Trim(string(v), " \t\n\v\f\r"))
		if strings.Contains(text, "0x") && !strings.Contains(text, "p") {
			text += "p0" // which Go requires of a hexadecimal number
		}
		n, err := strconv.ParseFloat(text, 64)
		return n, (err == nil || math.IsInf(n, 0)) && !strings.Contains(text, "_")
	}
	return 0, false
}

// checkNumber takes a string too, as Lua does. Scripts pass their ARGV as it is.
func checkNumber(L *lua.LState, arg int) float64 {
	n, ok := parseNumber(L.Get(arg))
	if !ok {
		L.TypeError(arg, lua.LTNumber)
	}
	return n
}

// checkInt keeps to 32 bits, so that no sum or product of two overflows.
func checkInt(L *lua.LState, arg int) int {
	return int(min(max(toInteger(checkNumber(L, arg)), -math.MaxInt32), math.MaxInt32))
}

func optionalInt(L *lua.LState, arg, otherwise int) int {
	if L.Get(arg) == lua.LNil {
		return otherwise
	}
	return checkInt(L, arg)
}

// toInteger truncates as C does on x86, where whatever does not fit is the least integer.
func toInteger(n float64) int64 {
	if n >= math.MinInt64 && n < math.MaxInt64 {
		return int64(n)
	}
	return math.MinInt64
}

func (r *run) tonumber(L *lua.LState) int {
	base := optionalInt(L, 2, 10)
	if text, ok := L.CheckAny(1).(lua.LString); ok {
		r.work(L, len(text)/bytesPerStep)
	}
	if base < 2 || base > 36 {
		L.ArgError(2, "base out of range")
	}
	if base != 10 {
		if n, err := strconv.ParseInt(strings.TrimSpace(checkText(L, 1)), base, 64); err == nil {
			return results(L, lua.LNumber(n))
		}
	} else if n, ok := parseNumber(L.Get(1)); ok {
		return results(L, lua.LNumber(n))
	}
	return results(L, lua.LNil)
}

func tostring(L *lua.LState) int {
	value := L.CheckAny(1)
	if method := L.GetMetaField(value, "__tostring"); method != lua.LNil {
		return results(L, callForOne(L, method, value))
	}
	return results(L, lua.LString(display(value)))
}

func (r *run) rawset(L *lua.LState) int {
	r.rawSet(L, L.CheckTable(1), L.CheckAny(2), L.CheckAny(3))
	L.SetTop(1)
	return 1
}
