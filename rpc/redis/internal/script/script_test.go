package script

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	lua "github.com/yuin/gopher-lua"

	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
)

// What scripts compute is compared with Redis in package redis. These are the bounds.

func evaluate(c *Cache, source string) (resp.Value, error) {
	s, err := c.Load(source)
	if err != nil {
		return resp.Value{}, err
	}
	return s.Run([]string{"k"}, []string{"v"}, func([]string) resp.Value { return resp.OK })
}

const big = "local s = string.rep('x', 2^20) "

var greedy = map[string]string{
	"doubling":          "local s = 'x' while true do s = s .. s end",
	"rep":               "return string.rep('xx', 2^40)",
	"a method":          "return ('x'):rep(2^30)",
	"a gap":             "local t = {} t[6e7] = 1",
	"a gap in a method": "local t = {} setmetatable({}, {__newindex = t})[6e7] = 1",
	"a gap by rawset":   "rawset({}, 6e7, 1)",
	"a gap by insert":   "table.insert({}, 6e7, 1)",
	"a literal gap":     "return {[6e7] = 1}",
	"entries":           "local t = {} for i = 1, 1e9 do t[-i] = i end",
	"tables":            "local t while true do t = {next = t} end",
	"nils":              "local t while true do t = {t, unpack({}, 1, 8000)} end",
	"closures":          "local f while true do local g = f local function h() return g end f = h end",
	"table.concat":      big + "return table.concat({s, s, s, s, s, s, s, s, s}, s)",
	"gsub":              big + "return s:gsub('x', s)",
	"format":            big + "local t = {} for i = 1, 99 do t[i] = s end return ('%s'):rep(99):format(unpack(t))",
	"quoting":           "return ('%q'):format(string.char(0):rep(15e6))",
	"upper":             big + "local t = {} for i = 1, 99 do t[i] = s:upper() end",
	"messages":          big + "local t = {} for i = 1, 99 do t[i] = select(2, pcall(function() error(s) end)) end",
	"replies":           "local t = {} for i = 1, 1e9 do t[i] = redis.call('set') end",
	"a caught failure":  "pcall(string.rep, 'x', 2^30) return 1",
}

func TestAScriptCannotTakeMuchMemory(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds")
	}
	for name, source := range greedy {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := evaluate(NewCache(), source)
		runtime.ReadMemStats(&after)
		if err != errTime { //nolint:errorlint // on a stalled machine, that limit may come first
			require.ErrorIs(t, err, errMemory, name)
		}
		// This counts garbage too, such as what a growing slice leaves behind.
		require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(8*maxMemory), name)
	}
}

func TestAScriptCannotRunForLong(t *testing.T) {
	if testing.Short() {
		t.Skip("takes seconds")
	}
	for _, source := range []string{
		"while true do end",
		"while true do pcall(function() while true do end end) end",
		"local function f() return f() end f()",
		"return string.find(('a'):rep(99), ('a*'):rep(20) .. 'b')",
		"local s = ('x'):rep(2^16) while true do redis.sha1hex(s) end",
		"table.insert({}, -2^31, 1)",
	} {
		_, err := evaluate(NewCache(), source)
		require.Contains(t, []error{errSteps, errTime}, err, source)
	}
}

func TestSlowStepsAreStoppedByTheClock(t *testing.T) {
	m := newMeter(newLanes())
	m.began = m.began.Add(-2 * maxTime)
	require.NoError(t, m.use(briefSteps, 0))
	require.ErrorIs(t, m.use(clockEvery, 0), errTime)
}

func TestARunWithLongStringsHasNoStepAfterItsTime(t *testing.T) {
	m := newMeter(newLanes())
	require.NoError(t, m.use(0, lightMemory+1))
	m.began = m.began.Add(-2 * maxTime)
	require.ErrorIs(t, m.use(1, 0), errTime)
}

func TestAReplyIsMadeWithinTheRunsTime(t *testing.T) {
	r := &run{meter: newMeter(newLanes())}
	r.began = r.began.Add(-2 * maxTime)
	entries, reply := &lua.LTable{}, &lua.LTable{}
	reply.RawSetString("map", entries)
	_, err := r.reply(reply)
	require.NoError(t, err, "a stall fails no brief run")

	for range briefSteps {
		entries.Append(lua.LTrue)
	}
	_, err = r.reply(reply)
	require.ErrorIs(t, err, errTime)
}

func TestOneCallPaysForAllThatItReads(t *testing.T) {
	const numerals = "local s, t = ('0'):rep(2^16), {} for i = 1, 1100 do t[i] = s end "
	for _, source := range []string{
		numerals + "return string.char(unpack(t))",
		numerals + "return math.max(unpack(t))",
		numerals + "return math.min(unpack(t))",
		"local s = ('a' .. ('x'):rep(31)):rep(2^12) return s:find(s:sub(1, 2^16) .. 'y', 1, true)",
	} {
		_, err := evaluate(NewCache(), source)
		require.Contains(t, []error{errSteps, errTime}, err, source)
	}
}

func TestALongTextIsFoundAfterNearMatches(t *testing.T) {
	reply, err := evaluate(NewCache(), "return {(('x'):rep(99) .. 'y'):find(('x'):rep(70) .. 'y', 2, true)}")
	require.NoError(t, err)
	require.Equal(t, resp.Array(resp.Integer(30), resp.Integer(100)), reply)
}

func TestAReplyIsBounded(t *testing.T) {
	for _, source := range []string{
		"local t = {} t[1] = t return t",
		"local t = {} for i = 1, 40 do t = {t, t} end return t",
		"local t = {} t.map = {[t] = t} return t",
		big + "return s",
	} {
		_, err := evaluate(NewCache(), source)
		require.ErrorIs(t, err, errReply, source)
	}
}

func TestDeepCallsAreErrors(t *testing.T) {
	for _, source := range []string{
		"local function f() return 1 + f() end f()",
		"local function f() assert(pcall(f)) end f()",
		"local function f() string.gsub('x', 'x', f) end f()",
		"return unpack({}, 1, 1e9)",
		"return string.match(('a'):rep(999), ('a?'):rep(999))",
		"error({})",
		"error()",
	} {
		reply, err := evaluate(NewCache(), source)
		require.NoError(t, err, source)
		require.Equal(t, resp.KindError, reply.Kind, source)
	}
}

func TestAScriptsTextIsBounded(t *testing.T) {
	for source, want := range map[string]string{
		strings.Repeat(" ", maxSource+1):                          "over 32768 bytes",
		"return " + strings.Repeat("not ", 5000) + "1":            "syntax levels",
		strings.Repeat("do ", 300) + strings.Repeat("end ", 300):  "syntax levels",
		"return {" + strings.Repeat("function() end,", 200) + "}": "functions",
		"\x1bLuaQ": "Error compiling",
	} {
		_, err := NewCache().Load(source)
		require.ErrorContains(t, err, want)
	}
}

func TestAScriptReachesNothingOutsideItsRun(t *testing.T) {
	c := NewCache()
	reply, err := evaluate(c, `
		local names = {}
		for name in pairs(_G) do names[#names + 1] = name end
		table.sort(names)
		rawset(_G, 'left', 1)
		string.len, redis.call = nil, nil
		return table.concat(names, ' ')`)
	require.NoError(t, err)
	require.Equal(t, "ARGV KEYS _G _VERSION assert error getmetatable ipairs math next pairs pcall rawequal rawget "+
		"rawset redis select setmetatable string table tonumber tostring type unpack xpcall", reply.Text)

	reply, err = evaluate(c, "return {('ab'):len(), redis.call('set'), rawget(_G, 'left')}")
	require.NoError(t, err)
	require.Equal(t, resp.Array(resp.Integer(2), resp.OK), reply)
}

func TestHeavyScriptsKeepNoLightOneWaiting(t *testing.T) {
	c := NewCache()
	for range maxHeavy {
		c.lanes.admitted <- struct{}{}
	}
	_, err := evaluate(c, "for i = 1, 1e5 do end")
	require.ErrorIs(t, err, ErrBusy)
	_, err = evaluate(c, "if redis.call('get', KEYS[1]) then return redis.call('del', KEYS[1]) end")
	require.NoError(t, err)
	s, err := c.Load("return 1")
	require.NoError(t, err)
	_, err = s.Run(nil, []string{strings.Repeat("0", lightMemory+1)}, nil)
	require.ErrorIs(t, err, ErrBusy, "long arguments make a run heavy")

	<-c.lanes.admitted
	for range 2 {
		_, err = evaluate(c, "for i = 1, 2e4 do end")
		require.NoError(t, err, "a run gives its lane back")
	}
}

func TestTheCacheForgetsTheLeastRecentlyUsed(t *testing.T) {
	c := NewCache()
	used, _ := c.Load("return 'used'")
	unused, _ := c.Load("return 'unused'")
	for i := range maxCacheBytes / unused.bytes * 2 {
		_, err := c.Load(fmt.Sprint("return ", i))
		require.NoError(t, err)
		require.Same(t, used, c.Find(strings.ToUpper(used.SHA)))
	}
	require.Nil(t, c.Find(unused.SHA))
	require.LessOrEqual(t, c.bytes, maxCacheBytes)
}

func FuzzScript(f *testing.F) {
	f.Add("return {redis.call('get', KEYS[1]), ARGV[1] .. 1, {map = {a = true}}}")
	f.Add(`return {('a(b)'):gsub('%f[%w](.)()%b()', '%2%1'), ('%5.1f%q'):format(1, '\n')}`)
	c := NewCache()
	f.Fuzz(func(t *testing.T, source string) {
		if reply, err := evaluate(c, source); err == nil {
			require.LessOrEqual(t, len(reply.Append(nil, resp.RESP3)), maxReplyBytes)
			require.NotContains(t, reply.Text, "runtime error", "a panic of Go's")
		}
	})
}

func BenchmarkRelease(b *testing.B) {
	c := NewCache()
	for b.Loop() {
		_, _ = evaluate(c, "if redis.call('get', KEYS[1]) then return redis.call('del', KEYS[1]) end")
	}
}

func TestAGlobalIsThereHoweverItIsReached(t *testing.T) {
	for _, source := range []string{
		"return _G['ma' .. 'th'].floor(1.5)",
		"return (function() return math.floor(1.5) end)()",
		"return ARGV[1]['l' .. 'en'](ARGV[1]:upper())",
		"return rawget(getmetatable('').__index, 'len')('v')",
		"string.one = function() return 1 end return ('v'):one()",
		"type = 1 return type",
	} {
		reply, err := evaluate(NewCache(), source)
		require.NoError(t, err, source)
		require.Equal(t, resp.Integer(1), reply, source)
	}
}

func TestARunLeavesNothingForTheNext(t *testing.T) {
	c := NewCache()
	_, err := evaluate(c, "math.pi, table.getn, string.len, redis.call, type = nil setmetatable(assert, {})")
	require.NoError(t, err)
	reply, err := evaluate(c, "return math.pi and table.getn and string.len and redis.call and type(getmetatable(assert))")
	require.NoError(t, err)
	require.Equal(t, resp.String("nil"), reply)
}
