package script

import (
	"sort"

	lua "github.com/yuin/gopher-lua"
)

// tableLibrary replaces the functions of gopher-lua's that the meter would not see.
func (r *run) tableLibrary() library {
	return library{"insert": r.insert, "concat": r.tableConcat, "sort": r.sort}
}

func (r *run) insert(L *lua.LState) int {
	table, value := L.CheckTable(1), L.Get(-1)
	end := table.Len() + 1
	at := end
	if L.GetTop() == 3 {
		at = checkInt(L, 2)
	} else if L.GetTop() != 2 {
		L.RaiseError("wrong number of arguments to 'insert'")
	}
	r.work(L, max(end-at, 0))
	for i := end; i > at; i-- {
		r.rawSet(L, table, lua.LNumber(i), table.RawGet(lua.LNumber(i-1)))
	}
	r.rawSet(L, table, lua.LNumber(at), value)
	return 0
}

func (r *run) tableConcat(L *lua.LState) int {
	table, separator := L.CheckTable(1), ""
	if L.Get(2) != lua.LNil {
		separator = checkText(L, 2)
	}
	var parts []string
	for i, last := optionalInt(L, 3, 1), optionalInt(L, 4, table.Len()); i <= last; i++ {
		item := table.RawGet(lua.LNumber(i))
		if !lua.LVCanConvToString(item) {
			L.RaiseError("invalid value (%v) at index %d in table for 'concat'", item.Type(), i)
		}
		parts = append(parts, display(item))
	}
	return results(L, r.join(L, parts, separator))
}

func (r *run) sort(L *lua.LState) int {
	table, less := L.CheckTable(1), L.OptFunction(2, nil)
	items := make([]lua.LValue, table.Len())
	for i := range items {
		items[i] = table.RawGetInt(i + 1)
	}
	sort.Slice(items, func(i, j int) bool {
		r.work(L, 1)
		if less == nil {
			return L.LessThan(items[i], items[j])
		}
		return lua.LVAsBool(callForOne(L, less, items[i], items[j]))
	})
	for i, item := range items {
		r.rawSet(L, table, lua.LNumber(i+1), item)
	}
	return 0
}
