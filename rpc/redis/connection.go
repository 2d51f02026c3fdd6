package redis

import (
	"strings"

	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
)

const (
	// redisVersion is the Redis whose behaviour clients should expect. Some parse it.
	redisVersion = "7.0.0"
	// databases is how many SELECT takes. They are all the same keys.
	databases     = 16
	maxClientName = 1024
)

// login takes a token in place of a password. Its user name means nothing. A
// failure leaves the connection the rights that it had.
func (p *peer) login(token string) resp.Value {
	rights, err := p.conn.Authenticate(token)
	if err != nil {
		return resp.Errorf("WRONGPASS %v", err)
	}
	p.rights, p.denied = rights, nil
	return resp.OK
}

func (p *peer) auth(args []string) resp.Value {
	if len(args) > 2 {
		return syntaxError
	}
	return p.login(args[len(args)-1])
}

// hello is HELLO [VERSION [AUTH USER TOKEN] [SETNAME NAME]].
func (p *peer) hello(args []string) resp.Value {
	version, name := p.version, p.name
	if len(args) > 0 {
		n, ok := resp.ParseInteger(args[0])
		if !ok {
			return resp.Error("ERR Protocol version is not an integer or out of range")
		} else if n != int64(resp.RESP2) && n != int64(resp.RESP3) {
			return resp.Error("NOPROTO unsupported protocol version")
		}
		version, args = resp.Version(n), args[1:]
	}
	for len(args) > 0 {
		reply := resp.OK
		switch option := keyword(args[0]); {
		case option == "auth" && len(args) >= 3:
			reply, args = p.login(args[2]), args[3:]
		case option == "setname" && len(args) >= 2:
			reply, name, args = checkClientName(args[1]), args[1], args[2:]
		default:
			reply = resp.Errorf("ERR Syntax error in HELLO option '%s'", clip(args[0], maxEcho))
		}
		if reply.Kind == resp.KindError {
			return reply
		}
	}
	if p.denied != nil {
		return resp.Error("NOAUTH HELLO needs a credential: send AUTH first, or give HELLO its AUTH option")
	}
	p.version, p.name = version, name
	text := resp.String
	return resp.Value{Kind: resp.KindMap, Items: []resp.Value{
		text("server"), text("redis"), text("version"), text(redisVersion), text("proto"), resp.Integer(int64(version)),
		text("id"), resp.Integer(int64(p.conn.ID)), text("mode"), text("standalone"), text("role"), text("master"),
		text("modules"), resp.Array(),
	}}
}

func checkClientName(name string) resp.Value {
	if len(name) > maxClientName {
		return resp.Errorf("ERR a client's name is over %d bytes", maxClientName)
	}
	if strings.ContainsFunc(name, func(c rune) bool { return c < '!' || c > '~' }) {
		return resp.Error("ERR Client names cannot contain spaces, newlines or special characters.")
	}
	return resp.OK
}

func (p *peer) quit([]string) resp.Value {
	p.closing = true
	return resp.OK
}

func (*peer) ping(args []string) resp.Value {
	if len(args) == 0 {
		return resp.Status("PONG")
	}
	return resp.String(args[0])
}

func (*peer) selectDatabase(args []string) resp.Value {
	n, ok := resp.ParseInteger(args[0])
	if !ok {
		return notAnInteger
	} else if n < 0 || n >= databases {
		return resp.Error("ERR DB index is out of range")
	}
	return resp.OK
}

func (p *peer) client(args []string) resp.Value {
	subcommand, rest := keyword(args[0]), args[1:]
	count, known := map[string]int{"id": 0, "getname": 0, "setname": 1, "setinfo": 2}[subcommand]
	switch {
	case !known:
		return unknownSubcommand("client", args[0])
	case len(rest) != count:
		return wrongArity("client|" + subcommand)
	case subcommand == "id":
		return resp.Integer(int64(p.conn.ID))
	case subcommand == "getname" && p.name == "":
		return resp.Null
	case subcommand == "getname":
		return resp.String(p.name)
	case subcommand == "setname":
		reply := checkClientName(rest[0])
		if reply.Kind != resp.KindError {
			p.name = rest[0]
		}
		return reply
	}
	return resp.OK // nothing here shows a library's name and version
}
