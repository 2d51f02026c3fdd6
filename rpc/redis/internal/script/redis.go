package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
)

// stepsPerWord is charged for each word of a command.
const stepsPerWord = 4

func (r *run) redisLibrary(L *lua.LState) *lua.LTable {
	table := L.SetFuncs(L.CreateTable(0, 12), library{
		"call": r.redisCall, "pcall": r.redisPcall, "status_reply": r.statusReply, "error_reply": r.errorReply,
		"sha1hex": r.sha1hex, "setresp": r.setresp, "log": ignore,
		"replicate_commands": func(L *lua.LState) int { return results(L, lua.LTrue) },
	})
	for level, name := range []string{"LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"} {
		table.RawSetString(name, lua.LNumber(level))
	}
	return table
}

// command runs the command that is the function's arguments.
func (r *run) command(L *lua.LState) resp.Value {
	r.work(L, stepsPerWord*L.GetTop())
	var words []string
	for _, arg := range arguments(L, 1) {
		switch v := arg.(type) {
		case lua.LString:
			words = append(words, string(v))
		case lua.LNumber:
			words = append(words, resp.FormatFloat(float64(v), 17))
		default:
			return resp.Error("ERR Lua redis lib command arguments must be strings or integers")
		}
	}
	if words == nil {
		return resp.Error("ERR Please specify at least one argument for this redis lib call")
	}
	return r.call(words)
}

func (r *run) redisCall(L *lua.LState) int {
	reply := r.command(L)
	if reply.Kind == resp.KindError {
		r.raise(L, reply.Text)
	}
	return results(L, r.toLua(L, reply))
}

func (r *run) redisPcall(L *lua.LState) int { return results(L, r.toLua(L, r.command(L))) }

// raise throws an error of Redis's, which is a table.
func (r *run) raise(L *lua.LState, text string) { L.Error(r.toLua(L, resp.Error(text)), 0) }

var wrongArguments = resp.Error("ERR wrong number or type of arguments")

func onlyString(L *lua.LState) (string, bool) {
	text, ok := L.Get(1).(lua.LString)
	return string(text), ok && L.GetTop() == 1
}

func (r *run) statusReply(L *lua.LState) int {
	text, ok := onlyString(L)
	if !ok {
		return results(L, r.toLua(L, wrongArguments))
	}
	return results(L, r.toLua(L, resp.Status(text)))
}

// errorReply takes the first word for the error's code, unless it is the only one.
func (r *run) errorReply(L *lua.LState) int {
	text, ok := onlyString(L)
	if !ok {
		return results(L, r.toLua(L, wrongArguments))
	}
	code, message, found := strings.Cut(strings.TrimPrefix(text, "-"), " ")
	if !found {
		code, message = "ERR", code
	}
	joined := r.join(L, []string{code, strings.Trim(message, "\r\n")}, " ")
	return results(L, r.toLua(L, resp.Error(string(joined))))
}

func (r *run) sha1hex(L *lua.LState) int {
	if L.GetTop() != 1 {
		r.raise(L, "ERR wrong number of arguments")
	}
	var text string
	if lua.LVCanConvToString(L.Get(1)) {
		text = display(L.Get(1))
	}
	r.work(L, len(text)/bytesPerStep)
	return results(L, lua.LString(sha1Hex(text)))
}

func (r *run) setresp(L *lua.LState) int {
	version := resp.Version(checkInt(L, 1))
	if version != resp.RESP2 && version != resp.RESP3 {
		r.raise(L, "ERR RESP version must be 2 or 3.")
	}
	r.version = version
	return 0
}
