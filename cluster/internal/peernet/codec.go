package peernet

import (
	"bufio"
	"encoding/gob"
	"errors"
	"io"
	"net"
	"net/rpc"
)

// On the wire all methods belong to one service, "Node", and net/rpc allows a
// service one receiver. So that each package can register its own, every method
// is a service here, with the one method Answer. The codec adds that to the name.

type receiver[Args, Reply any] func(Args) (Reply, error)

func (r receiver[Args, Reply]) Answer(args Args, reply *Reply) (err error) {
	*reply, err = r(args)
	return err
}

// serverCodec speaks gob, as net/rpc's client expects.
type serverCodec struct {
	io.Closer
	in     *gob.Decoder
	out    *gob.Encoder
	unsent *bufio.Writer
}

func newServerCodec(conn net.Conn) serverCodec {
	unsent := bufio.NewWriter(conn)
	return serverCodec{conn, gob.NewDecoder(conn), gob.NewEncoder(unsent), unsent}
}

func (c serverCodec) ReadRequestHeader(r *rpc.Request) error {
	err := c.in.Decode(r)
	r.ServiceMethod += ".Answer"
	return err
}

func (c serverCodec) ReadRequestBody(args any) error { return c.in.Decode(args) }

func (c serverCodec) WriteResponse(r *rpc.Response, reply any) error {
	err := errors.Join(c.out.Encode(r), c.out.Encode(reply), c.unsent.Flush())
	if err != nil {
		_ = c.Close() // the stream may end inside a message
	}
	return err
}
