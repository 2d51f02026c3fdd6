package script

import (
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// hooks returns the functions that an instrumented chunk takes.
func (r *run) hooks() []lua.LGFunction {
	return []lua.LGFunction{r.concat, r.store, r.object, r.index, r.spread}
}

// concat joins from the right, as Lua does, and each run of strings at once.
func (r *run) concat(L *lua.LState) int {
	for top := L.GetTop(); top > 1; top = L.GetTop() {
		first := top + 1
		for first > 1 && lua.LVCanConvToString(L.Get(first-1)) {
			first--
		}
		var joined lua.LValue
		if first < top {
			var parts []string
			for i := first; i <= top; i++ {
				parts = append(parts, display(L.Get(i)))
			}
			joined = r.join(L, parts, "")
		} else {
			first = top - 1
			joined = concatByMetamethod(L, L.Get(first), L.Get(top))
		}
		L.SetTop(first - 1)
		L.Push(joined)
	}
	return 1
}

func concatByMetamethod(L *lua.LState, left, right lua.LValue) lua.LValue {
	for _, operand := range []lua.LValue{left, right} {
		if method := L.GetMetaField(operand, "__concat"); method != lua.LNil {
			return callForOne(L, method, left, right)
		}
	}
	if lua.LVCanConvToString(left) {
		left = right
	}
	L.RaiseError("attempt to concatenate a %v value", left.Type())
	return nil
}

func callForOne(L *lua.LState, function lua.LValue, args ...lua.LValue) lua.LValue {
	L.Push(function)
	for _, arg := range args {
		L.Push(arg)
	}
	L.Call(len(args), 1)
	defer L.Pop(1)
	return L.Get(-1)
}

func (r *run) join(L *lua.LState, parts []string, separator string) lua.LString {
	r.work(L, len(parts))
	r.allocate(L, stringBytes+len(separator)*len(parts)+textBytes(parts))
	return lua.LString(strings.Join(parts, separator))
}

// store returns a stand-in for the target of an assignment, which assign then makes.
func (r *run) store(L *lua.LState) int {
	if r.proxy == nil {
		r.proxy = record(L, "__newindex", L.NewFunction(r.assign))
	}
	L.Push(&lua.LUserData{Value: L.Get(1), Metatable: r.proxy})
	return 1
}

func (r *run) assign(L *lua.LState) int {
	target, key, value := L.CheckUserData(1).Value.(lua.LValue), L.Get(2), L.Get(3)
	for range lua.MaxTableGetLoop {
		table, isTable := target.(*lua.LTable)
		handler := L.GetMetaField(target, "__newindex")
		switch {
		case isTable && (handler == lua.LNil || table.RawGet(key) != lua.LNil):
			r.rawSet(L, table, key, value)
			return 0
		case handler == lua.LNil:
			L.RaiseError("attempt to index a %v value", target.Type())
		case handler.Type() == lua.LTFunction:
			callForOne(L, handler, target, key, value)
			return 0
		}
		target = handler
	}
	L.RaiseError("loop in settable")
	return 0
}

func (r *run) rawSet(L *lua.LState, table *lua.LTable, key, value lua.LValue) {
	if table.RawGet(key) == lua.LNil {
		gap := 0
		if index := arrayIndex(L, key); index > 0 {
			gap = max(index-table.MaxN()-1, 0)
		}
		r.allocate(L, entryBytes+gap*gapBytes)
	}
	table.RawSet(key, value)
}

// arrayIndex returns the place that a key takes in a table's array, or zero.
func arrayIndex(L *lua.LState, key lua.LValue) int {
	n, isNumber := key.(lua.LNumber)
	if key == lua.LNil || math.IsNaN(float64(n)) {
		L.RaiseError("table index is %s", display(key))
	}
	if !isNumber || n < 1 || n >= lua.LNumber(lua.MaxArrayIndex) || float64(n) != math.Trunc(float64(n)) {
		return 0
	}
	return int(n)
}

// object pays for a closure, or for a table with so many fields.
func (r *run) object(L *lua.LState) int {
	r.allocate(L, objectBytes+L.OptInt(2, 0)*entryBytes)
	L.SetTop(1)
	return 1
}

// spread pays for the values that a call or "..." puts at the end of a table's constructor.
func (r *run) spread(L *lua.LState) int {
	r.allocate(L, L.GetTop()*gapBytes)
	return L.GetTop()
}

// index pays for a key in a table's constructor.
func (r *run) index(L *lua.LState) int {
	r.allocate(L, arrayIndex(L, L.Get(1))*gapBytes)
	return 1
}
