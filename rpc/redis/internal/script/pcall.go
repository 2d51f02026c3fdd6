package script

import lua "github.com/yuin/gopher-lua"

// failureSteps is charged for a caught error, for which gopher-lua builds a traceback.
const failureSteps = 200

// protect calls a function, and returns its results or else what it has raised.
func (r *run) protect(L *lua.LState, function lua.LValue, args ...lua.LValue) (values []lua.LValue, raised lua.LValue) {
	if r.depth == maxPcallDepth {
		L.RaiseError("stack overflow")
	}
	r.work(L, len(args))
	r.depth++
	defer func() { r.depth-- }()
	if r.depth == len(r.states) {
		inner, _ := L.NewThread() // the meter's context has nothing to cancel
		inner.SetContext(&r.meter)
		r.states = append(r.states, inner)
	}
	inner := r.states[r.depth]
	inner.SetTop(0)
	inner.Push(function)
	results(inner, args...)
	err := inner.PCall(len(args), lua.MultRet, nil)
	if err != nil {
		raised = thrown(err)
		r.work(L, failureSteps)
		r.allocate(L, stringBytes+len(lua.LVAsString(raised)))
		return nil, raised
	}
	return arguments(inner, 1), nil
}

func arguments(L *lua.LState, first int) (values []lua.LValue) {
	for i := first; i <= L.GetTop(); i++ {
		values = append(values, L.Get(i))
	}
	return values
}

// pcall gives a command's error as its text, as Redis's does.
func (r *run) pcall(L *lua.LState) int {
	values, raised := r.protect(L, L.CheckAny(1), arguments(L, 2)...)
	if text, ok := field(raised, "err"); ok {
		raised = lua.LString(text)
	}
	if raised != nil {
		return results(L, lua.LFalse, raised)
	}
	return results(L, lua.LTrue) + results(L, values...)
}

func (r *run) xpcall(L *lua.LState) int {
	handler := L.CheckAny(2)
	values, raised := r.protect(L, L.Get(1))
	if raised == nil {
		return results(L, lua.LTrue) + results(L, values...)
	}
	if values, raised = r.protect(L, handler, raised); raised == nil {
		raised = append(values, lua.LNil)[0]
	}
	return results(L, lua.LFalse, raised)
}
