package fastpath

import (
	"bytes"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

// readFrames returns the frames that come before the first error.
func readFrames(r *Reader, from io.Reader) (frames [][]byte, err error) {
	for {
		frame, err := r.Next()
		if frame != nil {
			frames = append(frames, bytes.Clone(frame))
		} else if err == nil {
			err = r.Fill(from)
		}
		if err != nil {
			return frames, err
		}
	}
}

func readAll(t testing.TB, from io.Reader) [][]byte {
	frames, err := readFrames(new(Reader), from)
	require.ErrorIs(t, err, io.EOF)
	return frames
}

// pieces hands out at most size bytes at a time.
type pieces struct {
	io.Reader
	size int
}

func (p pieces) Read(buf []byte) (int, error) { return p.Reader.Read(buf[:min(len(buf), p.size)]) }

func framesOf(sizes ...int) (frames [][]byte) {
	for i, size := range sizes {
		frames = append(frames, verbOf(locks.Request{ID: locks.RequestID(i), Data: strings.Repeat(string(rune('a'+i%26)), size)}))
	}
	return frames
}

func TestFramesSurviveAnySplit(t *testing.T) {
	want := framesOf(0, 1, minBuffer-frameSize-3, 0, minBuffer, 5, burstBuffer-frameSize-4, 0, 0, burstBuffer+1, 0)
	stream := slices.Concat(want...)
	for _, size := range []int{1, 7, frameSize - 1, frameSize, frameSize + 1, minBuffer, burstBuffer, len(stream)} {
		require.Equal(t, want, readAll(t, pieces{bytes.NewReader(stream), size}), size)
	}
	require.Equal(t, want, readAll(t, iotest.DataErrReader(bytes.NewReader(stream))))
	require.Equal(t, want[:len(want)-1], readAll(t, bytes.NewReader(stream[:len(stream)-1])))
}

func TestATimeoutLosesNothing(t *testing.T) {
	want := framesOf(100)
	var r Reader
	from := iotest.TimeoutReader(pieces{bytes.NewReader(want[0]), 70})
	frames, err := readFrames(&r, from)
	require.ErrorIs(t, err, iotest.ErrTimeout)
	require.Empty(t, frames)
	frames, _ = readFrames(&r, from)
	require.Equal(t, want, frames)
}

func TestAClaimedLengthCostsNoMemory(t *testing.T) {
	for length, want := range map[uint32]error{maxPayload: io.EOF, maxPayload + 1: errMalformed, ^uint32(0): errMalformed} {
		header := make([]byte, frameSize)
		le.PutUint32(header[4:], length)
		var r Reader
		frames, err := readFrames(&r, bytes.NewReader(slices.Concat(framesOf(0)[0], header)))
		require.ErrorIs(t, err, want)
		require.Len(t, frames, 1)
		require.Len(t, r.buf, minBuffer)
	}
}

func TestTheBufferIsLargeOnlyForALargeFrame(t *testing.T) {
	for _, sizes := range [][]int{{locks.MaxValue, 0}, slices.Repeat([]int{1}, 20_000)} {
		var r Reader
		frames, _ := readFrames(&r, bytes.NewReader(slices.Concat(framesOf(sizes...)...)))
		require.Len(t, frames, len(sizes))
		require.Len(t, r.buf, burstBuffer)
	}
	require.Nil(t, Recycle(make([]byte, locks.MaxValue)))
	require.Equal(t, burstBuffer, cap(Recycle(make([]byte, burstBuffer))))
}

// carry requires that frames of many sizes get across, and that their end does.
func carry(t *testing.T, from, to Carrier) {
	want := framesOf(slices.Repeat([]int{0, 1, 0, 1001, 0, 0, 70_001, 13, 300_007}, 4)...)
	require.NoError(t, to.SetReadDeadline(time.Now().Add(time.Minute)))
	sent := make(chan error, 1)
	go func() {
		var err error
		for _, frame := range want {
			if err == nil {
				_, err = from.Write(frame)
			}
		}
		sent <- errors.Join(err, from.Close())
	}()
	var r Reader
	var got [][]byte
	require.NoError(t, r.Pump(to, func() Expectation {
		for frame, _ := r.Next(); frame != nil; frame, _ = r.Next() {
			got = append(got, bytes.Clone(frame))
		}
		if len(got) == len(want) {
			return Nothing
		}
		return []Expectation{Later, Soon}[len(got)%2]
	}))
	require.NoError(t, <-sent)
	require.True(t, slices.EqualFunc(want, got, bytes.Equal))
	err := r.Pump(to, func() Expectation { return Later })
	// A peer that closes with doorbells unread resets the connection.
	require.True(t, errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET), "%v", err)
}

// tcpPair returns the ends of a connection that lasts a minute at most.
func tcpPair(t *testing.T) (client, server net.Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { _ = listener.Close() }()
	client, err = net.Dial("tcp", listener.Addr().String())
	require.NoError(t, err)
	server, err = listener.Accept()
	require.NoError(t, err)
	for _, end := range []net.Conn{client, server} {
		t.Cleanup(func() { _ = end.Close() })
		require.NoError(t, end.SetDeadline(time.Now().Add(time.Minute)))
	}
	return client, server
}

func TestAStreamCarriesFrames(t *testing.T) {
	client, server := tcpPair(t)
	carry(t, Stream(client), Stream(server))

	near, far := net.Pipe() // it has no pump of its own
	carry(t, Stream(near), Stream(far))
}

// FuzzReader requires that how bytes are split makes no difference.
func FuzzReader(f *testing.F) {
	f.Add(slices.Concat(framesOf(0, 10, 0)...), uint8(9))
	f.Fuzz(func(t *testing.T, stream []byte, size uint8) {
		whole, wholeErr := readFrames(new(Reader), bytes.NewReader(stream))
		split, splitErr := readFrames(new(Reader), pieces{bytes.NewReader(stream), int(size) + 1})
		require.Equal(t, whole, split)
		require.Equal(t, wholeErr, splitErr)
		require.True(t, bytes.HasPrefix(stream, slices.Concat(whole...)))
	})
}
