package control

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const stall Method[None, None] = "stall"

func testMux() Mux[None] {
	mux := make(Mux[None])
	Handle(mux, Hello, func(None, context.Context, HelloRequest) (Welcome, error) { return Welcome{Node: "n1"}, nil })
	Handle(mux, Renew, func(None, context.Context, RenewRequest) (Renewal, error) { return Renewal{Deadline: 7}, nil })
	Handle(mux, stall, func(_ None, ctx context.Context, _ None) (None, error) { <-ctx.Done(); return None{}, ctx.Err() })
	return mux
}

func encode(frames ...frame) (out []byte) {
	for _, f := range frames {
		out = binary.LittleEndian.AppendUint32(out, uint32(len(f.word)+1+len(f.body)))
		out = binary.LittleEndian.AppendUint32(out, f.id)
		out = append(append(append(out, f.word...), '\n'), f.body...)
	}
	return out
}

func request(id uint32, method, body string) frame { return frame{id, method, []byte(body)} }

var hello = request(1, "hello", "{}")

// caller is the raw end of a served connection.
type caller struct {
	t    *testing.T
	conn net.Conn
	in   *bufio.Reader
	hang func() // hangs up, and waits for the serving to end
}

func serve(t *testing.T, load *Load) *caller {
	near, far := net.Pipe()
	require.NoError(t, near.SetDeadline(time.Now().Add(30*time.Second)))
	var serving sync.WaitGroup
	serving.Go(func() {
		_ = testMux().Serve(context.Background(), far, None{}, load)
		_ = far.Close()
	})
	c := &caller{t, near, bufio.NewReader(near), func() { _ = near.Close(); serving.Wait() }}
	t.Cleanup(c.hang)
	return c
}

// ask sends bytes, and returns the next reply's id and refusal, if it is one.
func (c *caller) ask(data []byte) (id uint32, refusal Error) {
	c.t.Helper()
	_, err := c.conn.Write(data)
	require.NoError(c.t, err)
	f, err := readFrame(c.in, maxReply)
	require.NoError(c.t, err)
	if f.word == wordError {
		require.NoError(c.t, json.Unmarshal(f.body, &refusal))
	}
	return f.id, refusal
}

func (c *caller) succeeds(f frame) *caller {
	c.t.Helper()
	id, refusal := c.ask(encode(f))
	require.Equal(c.t, f.id, id)
	require.Zero(c.t, refusal)
	return c
}

func TestBadFramingIsExplainedAndEndsTheConnection(t *testing.T) {
	for name, c := range map[string]struct {
		greeted bool
		data    []byte
		cause   string
	}{
		"no hello":     {false, encode(request(2, "renew", "{}")), "hello must be the first"},
		"a bad hello":  {false, encode(request(2, "hello", "[")), "bad hello request"},
		"second hello": {true, encode(hello), "come once"},
		"too long":     {true, binary.LittleEndian.AppendUint64(nil, maxRequest+1), "oversized"},
		"empty":        {true, make([]byte, 8), "malformed"},
		"no newline":   {true, append(binary.LittleEndian.AppendUint64(nil, 5), "renew"...), "malformed"},
	} {
		t.Run(name, func(t *testing.T) {
			caller := serve(t, new(Load))
			if c.greeted {
				caller.succeeds(hello)
			}
			_, refusal := caller.ask(c.data)
			require.Equal(t, CodeInvalid, refusal.Code)
			require.Contains(t, refusal.Message, c.cause)
			_, err := caller.in.ReadByte()
			require.ErrorIs(t, err, io.EOF)
		})
	}
}

func TestABadCallSparesTheConnection(t *testing.T) {
	c := serve(t, new(Load)).succeeds(hello)
	for _, f := range []frame{request(2, "from_the_future", "{}"), request(3, "renew", `{"acked":"x"}`), request(4, "renew", "")} {
		id, refusal := c.ask(encode(f))
		require.Equal(t, f.id, id)
		require.Equal(t, CodeInvalid, refusal.Code)
	}
	c.succeeds(request(5, "renew", `{"a_later_field":1}`))
}

func stalls(count int) (data []byte) {
	for i := range count {
		data = append(data, encode(request(uint32(i), string(stall), "{}"))...)
	}
	return data
}

func TestAFloodedConnectionRefusesAtOnceAndStillRenews(t *testing.T) {
	load := new(Load)
	c := serve(t, load).succeeds(hello)
	id, refusal := c.ask(stalls(maxInFlight + 1))
	require.EqualValues(t, maxInFlight, id)
	require.Equal(t, Error{Code: CodeFull, Message: "too many calls in progress on this connection"}, refusal)
	c.succeeds(request(9, "renew", "{}")).hang()
	require.Zero(t, load.calls.Load())
}

func TestAFloodedNodeRefusesAtOnceAndStillRenews(t *testing.T) {
	load := new(Load)
	load.calls.Store(maxNodeInFlight - 2) // other connections'
	flood, bystander := serve(t, load).succeeds(hello), serve(t, load).succeeds(hello)
	id, _ := flood.ask(stalls(3))
	require.EqualValues(t, 2, id)
	_, refusal := bystander.ask(stalls(1))
	require.Equal(t, Error{Code: CodeFull, Message: "too many calls in progress on this node"}, refusal)
	bystander.succeeds(request(9, "renew", "{}"))
}

func TestTheHighestCommonVersionIsChosen(t *testing.T) {
	for _, c := range []struct {
		a, b Versions
		want uint8
	}{{Versions{1, 1}, Versions{1, 1}, 1}, {Versions{1, 3}, Versions{2, 9}, 3}, {Versions{1, 1}, Versions{2, 3}, 0},
		{Versions{1, 5}, Versions{4, 2}, 0}} {
		for _, pair := range [][2]Versions{{c.a, c.b}, {c.b, c.a}} {
			got, err := Negotiate(pair[0], pair[1])
			require.Equal(t, c.want, got)
			if c.want == 0 {
				require.ErrorIs(t, err, ErrVersion)
			}
		}
	}
}

func FuzzPreamble(f *testing.F) {
	f.Add(Preamble{Channel: ChannelVerbs, Versions: Supported, Secured: true}.Bytes())
	f.Add([]byte("GET / HTTP/1.1"))
	f.Fuzz(func(t *testing.T, data []byte) {
		in := bytes.NewReader(data)
		p, err := ReadPreamble(in)
		if err != nil {
			return
		}
		require.Equal(t, len(data)-len(p.Bytes()), in.Len(), "it must leave the ticket unread")
		again, err := ReadPreamble(bytes.NewReader(p.Bytes()))
		require.NoError(t, err)
		require.Equal(t, p, again)
	})
}

// recording is a connection that plays one side from memory.
type recording struct {
	net.Conn
	in  io.Reader
	out bytes.Buffer
}

func (r *recording) Read(p []byte) (int, error)     { return r.in.Read(p) }
func (r *recording) Write(p []byte) (int, error)    { return r.out.Write(p) }
func (*recording) Close() error                     { return nil }
func (*recording) SetDeadline(time.Time) error      { return nil }
func (*recording) SetWriteDeadline(time.Time) error { return nil }

// FuzzServe checks that each request is answered once, and that only a
// connection that began with a hello is served.
func FuzzServe(f *testing.F) {
	f.Add(encode(hello, request(2, "renew", `{"acked":3}`), request(3, "stall", "{}"), request(4, "x", "")))
	f.Add(encode(request(2, "renew", "{}")))
	f.Fuzz(func(t *testing.T, data []byte) {
		frames := func(data []byte, limit uint32) (all []frame) {
			for in := bufio.NewReader(bytes.NewReader(data)); ; {
				f, err := readFrame(in, limit)
				if err != nil {
					return all
				}
				all = append(all, f)
			}
		}
		conn, load := &recording{in: bytes.NewReader(data)}, new(Load)
		require.Error(t, testMux().Serve(context.Background(), conn, None{}, load))
		require.Zero(t, load.calls.Load())
		requests, replies := frames(data, maxRequest), frames(conn.out.Bytes(), maxReply)
		require.True(t, bytes.HasPrefix(data, encode(requests...)))
		require.LessOrEqual(t, len(replies), len(requests)+1)
		for _, reply := range replies {
			require.True(t, json.Valid(reply.body))
			require.True(t, reply.word == wordError || requests[0].word == string(Hello))
		}
	})
}

func FuzzReplies(f *testing.F) {
	f.Add(encode(request(1, wordOK, `{"node":"n1"}`), request(1, wordOK, "{}")))
	f.Add(encode(request(1, wordError, "null")))
	f.Fuzz(func(t *testing.T, data []byte) {
		near, far := net.Pipe()
		go func() {
			_, _ = readFrame(bufio.NewReader(far), maxRequest)
			_, _ = far.Write(data)
			_ = far.Close()
		}()
		c := NewConn(near)
		defer c.Close()
		ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
		defer cancel()
		_, err := Hello.Call(ctx, c, HelloRequest{})
		require.NotErrorIs(t, err, context.DeadlineExceeded)
	})
}
