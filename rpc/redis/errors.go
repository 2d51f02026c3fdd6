package redis

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/budget"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
	"github.com/quorlock/quorlock/rpc/redis/internal/keyspace"
	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
	"github.com/quorlock/quorlock/rpc/redis/internal/script"
)

var (
	errForeign  = errors.New("the lock is held or awaited through another protocol")
	errTooLarge = fmt.Errorf("a value is over %d bytes; this is a lock server, not a cache", keyspace.MaxValue)
)

// Replies in Redis's own words, which some clients match.
var (
	syntaxError  = resp.Error("ERR syntax error")
	notAnInteger = resp.Error("ERR value is not an integer or out of range")
)

// failure gives an error its code. Clients repeat a command after TRYAGAIN, so
// that is only for one that has certainly had no effect.
func failure(err error) resp.Value {
	code := "ERR"
	switch {
	case errors.Is(err, client.ErrFull):
		code = "OOM"
	case errors.Is(err, keyspace.ErrInDoubt):
	case errors.Is(err, errForeign):
		code = "LOCKED"
	case errors.Is(err, gateway.ErrOutOfScope):
		code = "NOPERM"
	case errors.Is(err, budget.ErrSpent), errors.Is(err, script.ErrBusy), errors.Is(err, keyspace.ErrContended),
		errors.Is(err, client.ErrUnavailable), errors.Is(err, client.ErrSessionExpired),
		errors.Is(err, context.DeadlineExceeded):
		code = "TRYAGAIN"
	}
	return resp.Errorf("%s %v", code, err)
}

func wrongArity(command string) resp.Value {
	return resp.Errorf("ERR wrong number of arguments for '%s' command", command)
}

// maxEcho is how much of a client's input an error repeats.
const maxEcho = 128

func clip(text string, length int) string { return text[:min(len(text), length)] }

func unknownCommand(words []string) resp.Value {
	var args string
	for _, word := range words[1:] {
		if len(args) < maxEcho {
			args += "'" + clip(word, maxEcho-len(args)) + "' "
		}
	}
	return resp.Errorf("ERR unknown command '%s', with args beginning with: %s", clip(words[0], maxEcho), args)
}

func unknownSubcommand(command, word string) resp.Value {
	return resp.Errorf("ERR unknown subcommand '%s'. Try %s HELP.", clip(word, maxEcho), strings.ToUpper(command))
}
