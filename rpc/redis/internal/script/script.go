// Package script runs Redis's Lua scripts, with no files or OS and within bounds
// on time and memory. Each run has an interpreter of its own, so none can leave
// anything behind for another.
package script

import (
	"cmp"
	"crypto/sha1"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/parse"

	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
)

// chunkName is what errors call a script.
const chunkName = "user_script"

// Script is a compiled script. Any number of runs may share it.
type Script struct {
	// SHA is its SHA-1 in hexadecimal, by which clients name it.
	SHA string

	proto     *lua.FunctionProto
	globals   []string // those that it can reach
	callDepth int
	lanes     *lanes
	bytes     int // about what it takes in memory
}

func sha1Hex(text string) string {
	sum := sha1.Sum([]byte(text))
	return hex.EncodeToString(sum[:])
}

func compile(source string) (_ *lua.FunctionProto, functions int, err error) {
	defer func() {
		if p := recover(); p != nil { // the compiler panics at some of its own limits
			err = fmt.Errorf("%v", p)
		}
	}()
	body, err := parse.Parse(strings.NewReader(source), chunkName)
	if err != nil {
		return nil, 0, err
	}
	chunk, functions, err := instrument(body)
	if err != nil {
		return nil, 0, err
	}
	proto, err := lua.Compile(chunk, chunkName)
	if err == nil {
		dropArgTables(proto)
	}
	return proto, functions, err
}

// dropArgTables turns off Lua 5.0's "arg", a table that a call would make unmetered.
func dropArgTables(proto *lua.FunctionProto) {
	proto.IsVarArg &^= lua.VarArgNeedsArg
	for _, inner := range proto.FunctionPrototypes {
		dropArgTables(inner)
	}
}

// Call runs a command for a script.
type Call func(words []string) resp.Value

// run is one run of a script.
type run struct {
	meter
	call    Call
	version resp.Version // in which the script sees replies
	proxy   *lua.LTable  // the metatable of what store returns; made on demand

	keys, args []string

	// states has an interpreter for each depth of pcall. An error closes every
	// upvalue of its interpreter, which must not happen to the frames that go on.
	states []*lua.LState
	depth  int
}

// Run returns the script's reply, which may be an error of its own making. If it
// fails instead, the script has been cut short, and what it has done must be undone.
func (s *Script) Run(keys, args []string, call Call) (_ resp.Value, failure error) {
	defer func() {
		if p := recover(); p != nil { // gopher-lua raises errors by panics, also while it handles one
			failure = fmt.Errorf("the interpreter failed: %.200s", fmt.Sprint(p))
		}
	}()
	r := &run{meter: newMeter(s.lanes), call: call, version: resp.RESP2, keys: keys, args: args}
	defer r.close()
	if err := r.use(0, textBytes(keys)+textBytes(args)); err != nil { // long arguments make slow steps too
		return resp.Value{}, err
	}
	L := lua.NewState(lua.Options{
		SkipOpenLibs: true, CallStackSize: s.callDepth,
		RegistrySize: 128, RegistryGrowStep: 1024, RegistryMaxSize: maxStackValues,
	})
	r.states = append(r.states, L)
	r.openGlobals(L, s.globals)
	L.SetContext(&r.meter)

	L.Push(L.NewFunctionFromProto(s.proto))
	hooks := r.hooks()
	for _, hook := range hooks {
		L.Push(L.NewFunction(hook))
	}
	err := L.PCall(len(hooks), 1, nil) // the chunk returns the script as a function
	if err == nil {
		err = L.PCall(0, 1, nil)
	}
	switch {
	case r.stopped != nil:
		return resp.Value{}, r.stopped
	case err != nil:
		return resp.Errorf("%.*s script: %s, on @%s.", maxErrorText, errorText(thrown(err)), s.SHA, lineOf(err)), nil
	}
	return r.reply(L.Get(-1))
}

func textBytes(words []string) (n int) {
	for _, word := range words {
		n += len(word)
	}
	return n
}

func (r *run) close() {
	r.leaveLane()
	for _, L := range r.states {
		L.Close()
	}
}

var linePattern = regexp.MustCompile(chunkName + `:\d+`)

// lineOf returns where an error was raised.
func lineOf(err error) string {
	var traceback string
	if raised, ok := errors.AsType[*lua.ApiError](err); ok {
		traceback = raised.StackTrace
	}
	return cmp.Or(linePattern.FindString(traceback), chunkName+":1")
}

// thrown returns the value that a script has raised.
func thrown(err error) lua.LValue {
	if raised, ok := errors.AsType[*lua.ApiError](err); ok {
		return raised.Object
	}
	return lua.LString(err.Error())
}

func errorText(value lua.LValue) string {
	if text, ok := field(value, "err"); ok {
		return text
	}
	if value.Type() == lua.LTTable {
		return "ERR unknown error"
	}
	return "ERR " + display(value)
}

// field returns a table's field, if it has one that is a string.
func field(value lua.LValue, name string) (string, bool) {
	table, ok := value.(*lua.LTable)
	if !ok {
		return "", false
	}
	text, ok := table.RawGetString(name).(lua.LString)
	return string(text), ok
}
