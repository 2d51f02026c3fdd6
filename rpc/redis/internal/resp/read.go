package resp

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"

	"github.com/quorlock/quorlock/rpc/internal/budget"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// Limits bounds one command.
type Limits struct {
	Words int // its name and its arguments
	Bytes int // in all of them
}

// maxInline bounds a command that is typed as one line.
const maxInline = 64 << 10

// ProtocolError is input past which a connection cannot be read.
type ProtocolError string

func (e ProtocolError) Error() string { return "Protocol error: " + string(e) }

// ReadCommand returns the words of the next command, which may be none. After
// [budget.ErrSpent] it has skipped that command, and the next can be read.
func ReadCommand(in gateway.Input, limits Limits) ([]string, error) {
	first, err := in.Peek(1)
	if err != nil {
		return nil, err
	}
	if Kind(first[0]) != KindArray {
		return readInline(in, limits)
	}
	count, err := readLength(in, KindArray, "multibulk")
	if err != nil {
		return nil, err
	}
	if count > int64(limits.Words) {
		return nil, ProtocolError(fmt.Sprintf("a command has over %d words", limits.Words))
	}
	var words []string
	var refusal error
	for left := limits.Bytes; count > 0; count-- {
		size, err := readLength(in, KindString, "bulk")
		switch {
		case err != nil:
			return nil, err
		case size < 0:
			return nil, ProtocolError("invalid bulk length")
		case size > int64(left):
			return nil, ProtocolError(fmt.Sprintf("a command is over %d bytes", limits.Bytes))
		}
		left -= int(size)
		var word string
		if refusal != nil {
			_, err = in.Discard(int(size) + len("\r\n"))
		} else {
			word, err = readWord(in, int(size))
		}
		if errors.Is(err, budget.ErrSpent) {
			refusal = err
		} else if err != nil {
			return nil, err
		}
		words = append(words, word)
	}
	if refusal != nil {
		return nil, refusal
	}
	return words, nil
}

func readWord(in gateway.Input, size int) (string, error) {
	data, err := gateway.ReadBytes(in, size+len("\r\n"))
	if err != nil {
		return "", err
	}
	if string(data[size:]) != "\r\n" {
		return "", ProtocolError("a bulk string is longer than its length")
	}
	return string(data[:size]), nil
}

// readLength reads the line that begins an array or a bulk string.
func readLength(in gateway.Input, want Kind, name string) (int64, error) {
	line, err := in.ReadSlice('\n')
	if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
		return 0, err
	}
	if Kind(line[0]) != want {
		return 0, ProtocolError(fmt.Sprintf("expected '%c', got '%s'", want, line[:1]))
	}
	digits, ended := bytes.CutSuffix(line[1:], []byte("\r\n"))
	n, ok := ParseInteger(string(digits))
	if !ended || !ok {
		return 0, ProtocolError("invalid " + name + " length")
	}
	return n, nil
}

func readInline(in gateway.Input, limits Limits) ([]string, error) {
	line, err := gateway.ReadLine(in, min(limits.Bytes, maxInline))
	switch {
	case errors.Is(err, gateway.ErrLineTooLong), errors.Is(err, budget.ErrSpent): // the rest of the line is unread
		return nil, ProtocolError("too big inline request")
	case err != nil:
		return nil, err
	case gateway.IsHTTP(line):
		return nil, gateway.ErrHTTP
	}
	words, ok := splitInline(line)
	if !ok {
		return nil, ProtocolError("unbalanced quotes in request")
	}
	if len(words) > limits.Words {
		return nil, ProtocolError(fmt.Sprintf("a command has over %d words", limits.Words))
	}
	return words, nil
}
