package gateway

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"
	"strings"
)

var (
	// ErrLineTooLong means that a line is over the limit given to [ReadLine].
	ErrLineTooLong = errors.New("line too long")
	// ErrHTTP means that the client speaks HTTP: see [IsHTTP].
	ErrHTTP = errors.New("this port does not speak HTTP")
)

// ReadLine returns the next line without its LF or CRLF. The limit counts the
// bytes before the LF.
func ReadLine(r *bufio.Reader, limit int) (string, error) {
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
		if line = append(line, part...); whole {
			_, err := r.Discard(len(part) + 1)
			return string(bytes.TrimSuffix(line, []byte("\r"))), err
		}
		_, _ = r.Discard(len(part))
	}
}

// ReadBytes returns the next n bytes. It takes memory as they arrive, so a
// length alone costs nothing.
func ReadBytes(r io.Reader, n int) ([]byte, error) {
	var data bytes.Buffer
	_, err := io.CopyN(&data, r, int64(n))
	return data.Bytes(), err
}

// Stalled reports whether a read failed because the client stood still.
func Stalled(err error) bool { return errors.Is(err, os.ErrDeadlineExceeded) }

// IsHTTP reports whether a line begins an HTTP request. A protocol that skips
// bad lines must stop there, or any web page could have its body run as commands.
func IsHTTP(line string) bool {
	method, rest, _ := strings.Cut(line, " /")
	return strings.Contains(rest, " HTTP/1.") && method == strings.ToUpper(method)
}
