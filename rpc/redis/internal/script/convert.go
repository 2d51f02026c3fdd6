package script

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
)

// toLua converts the reply of a command that scripts may call. None of them gives a type that RESP2 lacks.
func (r *run) toLua(L *lua.LState, v resp.Value) lua.LValue {
	switch v.Kind {
	case resp.KindInteger:
		return lua.LNumber(v.Integer)
	case resp.KindString:
		return lua.LString(v.Text) // a key's value, which is in memory anyway
	case resp.KindStatus:
		r.allocate(L, objectBytes)
		return record(L, "ok", lua.LString(v.Text))
	case resp.KindError:
		r.allocate(L, objectBytes)
		return record(L, "err", lua.LString(v.Text))
	case resp.KindArray:
		r.allocate(L, objectBytes+len(v.Items)*gapBytes)
		table := L.CreateTable(len(v.Items), 0)
		for i, item := range v.Items {
			table.RawSetInt(i+1, r.toLua(L, item))
		}
		return table
	}
	if r.version == resp.RESP3 {
		return lua.LNil
	}
	return lua.LFalse
}

// valueBytes is what one value of a reply counts beside its text.
const valueBytes = 64

// converter makes a reply. A table may contain itself, or one long string many times.
// Each value takes a step, because the search for a table's next key passes every gap and every deleted key.
type converter struct {
	meter   *meter
	version resp.Version
	room    int // bytes; below zero once the reply is too large, or the run is stopped
}

func (r *run) reply(value lua.LValue) (resp.Value, error) {
	c := converter{&r.meter, r.version, maxReplyBytes}
	reply := c.convert(value, 0)
	if r.stopped != nil {
		return resp.Value{}, r.stopped
	}
	if c.room < 0 {
		return resp.Value{}, errReply
	}
	return reply, nil
}

func (c *converter) convert(value lua.LValue, depth int) resp.Value {
	if depth > maxReplyDepth || c.meter.use(1, 0) != nil {
		c.room = -1
	}
	if c.room < 0 {
		return resp.Null
	}
	reply := resp.Null
	switch v := value.(type) {
	case lua.LString:
		reply = resp.String(string(v))
	case lua.LNumber:
		reply = resp.Integer(toInteger(float64(v)))
	case lua.LBool:
		if c.version == resp.RESP3 {
			reply = resp.Flag(bool(v))
			reply.Kind = resp.KindBoolean
		} else if v {
			reply = resp.Integer(1)
		}
	case *lua.LTable:
		reply = c.table(v, depth+1)
	}
	c.room -= valueBytes + len(reply.Text)
	reply.Text = strings.Clone(reply.Text) // it may be a small part of a long string
	return reply
}

func (c *converter) table(t *lua.LTable, depth int) resp.Value {
	if reply, ok := scalar(t); ok {
		return reply
	}
	var items []resp.Value
	for _, kind := range []struct {
		field string
		resp.Kind
	}{{"map", resp.KindMap}, {"set", resp.KindSet}} {
		entries, ok := t.RawGetString(kind.field).(*lua.LTable)
		if !ok {
			continue
		}
		for key, value := entries.Next(lua.LNil); key != lua.LNil; key, value = entries.Next(key) {
			items = append(items, c.convert(key, depth))
			if kind.Kind == resp.KindMap {
				items = append(items, c.convert(value, depth))
			}
			if c.room < 0 {
				break // before another search
			}
		}
		return resp.Value{Kind: kind.Kind, Items: items}
	}
	for i := 1; t.RawGetInt(i) != lua.LNil && c.room >= 0; i++ {
		items = append(items, c.convert(t.RawGetInt(i), depth))
	}
	return resp.Array(items...)
}

// scalar converts a table that stands for a single value.
func scalar(t *lua.LTable) (resp.Value, bool) {
	if text, ok := field(t, "err"); ok {
		return resp.Error(text), true
	}
	if text, ok := field(t, "ok"); ok {
		return resp.Status(text), true
	}
	if n, ok := t.RawGetString("double").(lua.LNumber); ok {
		return resp.Double(float64(n)), true
	}
	if text, ok := field(t, "big_number"); ok {
		return resp.Value{Kind: resp.KindBigNumber, Text: strings.NewReplacer("\r", " ", "\n", " ").Replace(text)}, true
	}
	verbatim := t.RawGetString("verbatim_string")
	format, hasFormat := field(verbatim, "format")
	if text, ok := field(verbatim, "string"); ok && hasFormat {
		return resp.Value{Kind: resp.KindVerbatim, Text: (format[:min(len(format), 3)] + "   ")[:3] + ":" + text}, true
	}
	return resp.Value{}, false
}
