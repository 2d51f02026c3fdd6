package script

import (
	"math"
	"slices"
	"sync"

	lua "github.com/yuin/gopher-lua"
)

// Making every global takes many times as long as a lock library's script does.
// So a run gets only those that its script can reach.

// globalNames are all that there are. Those of gopher-lua's own reach nothing
// outside the run, and allocate little.
var globalNames = []string{
	"_G", "_VERSION", "assert", "error", "getmetatable", "ipairs", "next", "pairs", "pcall", "rawequal", "rawget",
	"rawset", "select", "setmetatable", "tonumber", "tostring", "type", "unpack", "xpcall",
	"math", "string", "table", "redis", "KEYS", "ARGV",
}

// reachableGlobals returns the globals that a chunk names. There is no getfenv or
// load, so only _G leads to any other, and getmetatable to the string library.
func reachableGlobals(chunk *lua.FunctionProto) []string {
	if mentions(chunk, "_G") || mentions(chunk, "getmetatable") {
		return globalNames
	}
	return slices.DeleteFunc(slices.Clone(globalNames), func(name string) bool { return !mentions(chunk, name) })
}

func mentions(proto *lua.FunctionProto, name string) bool {
	return slices.Contains(proto.Constants, lua.LValue(lua.LString(name))) ||
		slices.ContainsFunc(proto.FunctionPrototypes, func(inner *lua.FunctionProto) bool { return mentions(inner, name) })
}

// builtins returns gopher-lua's own globals. Runs share its functions, which no
// script can change, and get copies of its tables.
var builtins = sync.OnceValue(func() *lua.LTable {
	L := lua.NewState(lua.Options{SkipOpenLibs: true})
	defer L.Close()
	for _, open := range []lua.LGFunction{lua.OpenBase, lua.OpenMath, lua.OpenTable} {
		L.Push(L.NewFunction(open))
		L.Call(0, 0)
	}
	return L.G.Global
})

type library = map[string]lua.LGFunction

func (r *run) openGlobals(L *lua.LState, names []string) {
	L.SetMetatable(lua.LString(""), record(L, "__index", L.NewFunction(r.indexString)))
	for _, name := range names {
		L.G.Global.RawSetString(name, r.global(L, name))
	}
	L.G.Global.Metatable = L.SetFuncs(L.CreateTable(0, 2), library{"__index": missingGlobal, "__newindex": newGlobal})
}

func (r *run) global(L *lua.LState, name string) lua.LValue {
	switch name {
	case "_G":
		return L.G.Global
	case "KEYS":
		return stringList(L, r.keys)
	case "ARGV":
		return stringList(L, r.args)
	case "redis":
		return r.redisLibrary(L)
	case "string":
		return r.openStrings(L)
	case "table":
		return L.SetFuncs(copyBuiltin(L, name), r.tableLibrary())
	case "math":
		return r.mathLibrary(L)
	case "pcall":
		return L.NewFunction(r.pcall)
	case "xpcall":
		return L.NewFunction(r.xpcall)
	case "rawset":
		return L.NewFunction(r.rawset)
	case "tonumber":
		return L.NewFunction(r.tonumber)
	case "tostring":
		return L.NewFunction(tostring)
	default:
		return builtins().RawGetString(name)
	}
}

func copyBuiltin(L *lua.LState, name string) *lua.LTable {
	table := L.NewTable()
	builtins().RawGetString(name).(*lua.LTable).ForEach(table.RawSet)
	return table
}

func (r *run) mathLibrary(L *lua.LState) *lua.LTable {
	maths := copyBuiltin(L, "math")
	maths.RawSetString("huge", lua.LNumber(math.Inf(1)))
	for _, name := range []string{"max", "min"} {
		maths.RawSetString(name, L.NewFunction(r.numerals(maths.RawGetString(name).(*lua.LFunction).GFunction)))
	}
	return L.SetFuncs(maths, library{"randomseed": ignore}) // gopher-lua's would seed the whole process
}

// openStrings makes the string library, which is also the methods of every string.
func (r *run) openStrings(L *lua.LState) *lua.LTable {
	text := L.SetFuncs(L.NewTable(), r.stringLibrary())
	L.SetMetatable(lua.LString(""), record(L, "__index", text))
	return text
}

// indexString is the first use of a string's method, by a script that does not name the library.
func (r *run) indexString(L *lua.LState) int { return results(L, r.openStrings(L).RawGet(L.Get(2))) }

func missingGlobal(L *lua.LState) int {
	L.RaiseError("Script attempted to access nonexistent global variable '%.100s'", display(L.Get(2)))
	return 0
}

func newGlobal(L *lua.LState) int {
	L.RaiseError("Attempt to modify a readonly table")
	return 0
}
