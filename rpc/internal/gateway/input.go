package gateway

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"io"
	"os"
	"strings"

	"github.com/quorlock/quorlock/rpc/internal/budget"
)

var (
	// ErrLineTooLong means that a line is over the limit given to [ReadLine].
	ErrLineTooLong = errors.New("line too long")
	// ErrHTTP means that the client speaks HTTP: see [IsHTTP].
	ErrHTTP = errors.New("this port does not speak HTTP")
)

// Input is a client's requests. What [ReadLine] and [ReadBytes] take of it counts
// against the share, and they fail with [budget.ErrSpent] if that cannot grow.
type Input struct {
	*bufio.Reader
	Share *budget.Share
}

// ReadLine returns the next line without its LF or CRLF. The limit counts the
// bytes before the LF.
func ReadLine(r Input, limit int) (string, error) {
	var line []byte
	for {
		// Taking only what has come finds a long line without waiting for its end.
		if _, err := r.Peek(1); err != nil {
			return "", err
		}
		come, _ := r.Peek(r.Buffered())
		part, _, whole := bytes.Cut(come, []byte("\n"))
		if len(line)+len(part) > limit {
			return "", ErrLineTooLong
		}
		if err := r.Share.Grow(len(part)); err != nil {
			return "", err
		}
		line = append(line, part...)
		if whole {
			_, err := r.Discard(len(part) + 1)
			return string(bytes.TrimSuffix(line, []byte("\r"))), err
		}
		_, _ = r.Discard(len(part))
	}
}

// ReadBytes returns the next n bytes. After [budget.ErrSpent] it has skipped them.
func ReadBytes(r Input, n int) ([]byte, error) {
	if refusal := r.Share.Grow(n); refusal != nil {
		_, err := r.Discard(n)
		return nil, cmp.Or(err, refusal)
	}
	data := make([]byte, n)
	_, err := io.ReadFull(r, data)
	return data, err
}

// Stalled reports whether a read failed because the client stood still.
func Stalled(err error) bool { return errors.Is(err, os.ErrDeadlineExceeded) }

// IsHTTP reports whether a line begins an HTTP request. A protocol that skips
// bad lines must stop there, or any web page could have its body run as commands.
func IsHTTP(line string) bool {
	method, rest, _ := strings.Cut(line, " /")
	return strings.Contains(rest, " HTTP/1.") && method == strings.ToUpper(method)
}
