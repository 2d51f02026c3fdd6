package fastpath

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// tlsEnd is one end of a TLS connection, as package auth makes it.
type tlsEnd struct {
	*tls.Conn
	records *redirected
}

type redirected struct {
	net.Conn
	through io.ReadWriter
}

func (r *redirected) Read(p []byte) (int, error)  { return r.through.Read(p) }
func (r *redirected) Write(p []byte) (int, error) { return r.through.Write(p) }

func (e tlsEnd) NetConn() net.Conn                { return e.records.Conn }
func (e tlsEnd) RedirectRecords(rw io.ReadWriter) { e.records.through = rw }
func (e tlsEnd) Close() error                     { return e.records.Close() }

func tlsPair(t *testing.T) (client, server tlsEnd) {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	cert, err := x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), public, private)
	require.NoError(t, err)
	config := &tls.Config{
		Certificates:       []tls.Certificate{{Certificate: [][]byte{cert}, PrivateKey: private}},
		InsecureSkipVerify: true, SessionTicketsDisabled: true,
	}
	near, far := tcpPair(t)
	client.records, server.records = &redirected{near, near}, &redirected{far, far}
	client.Conn, server.Conn = tls.Client(client.records, config), tls.Server(server.records, config)
	accepted := make(chan error, 1)
	go func() { accepted <- server.Handshake() }()
	require.NoError(t, client.Handshake())
	require.NoError(t, <-accepted)
	return client, server
}

// pumpFrames pumps until n frames have come.
func pumpFrames(r *Reader, from Carrier, n int, expect Expectation) (frames [][]byte, err error) {
	err = r.Pump(from, func() Expectation {
		for frame, _ := r.Next(); frame != nil; frame, _ = r.Next() {
			frames = append(frames, bytes.Clone(frame))
		}
		if len(frames) >= n {
			return Nothing
		}
		return expect
	})
	return frames, err
}

// recordsOf returns what a peer would send for some frames, a record for each.
func recordsOf(t *testing.T, peer tlsEnd, frames [][]byte) []byte {
	var records bytes.Buffer
	peer.RedirectRecords(&records)
	for _, frame := range frames {
		_, err := peer.Write(frame)
		require.NoError(t, err)
	}
	return records.Bytes()
}

func TestTLSCarriesFrames(t *testing.T) {
	client, server := tlsPair(t)
	from := Stream(client)
	require.IsType(t, new(tlsSocket), from)
	carry(t, from, Stream(server))
}

// The poller announces a segment once, and crypto/tls returns one record at a time.
func TestNothingIsLeftInsideTLS(t *testing.T) {
	for _, want := range [][][]byte{framesOf(0, 0, 0), framesOf(3 * minBuffer), framesOf(make([]int, 100)...)} {
		for _, expect := range []Expectation{Later, Soon} {
			client, server := tlsPair(t)
			_, err := client.NetConn().Write(recordsOf(t, client, want))
			require.NoError(t, err)
			got, err := pumpFrames(new(Reader), Stream(server), len(want), expect)
			require.NoError(t, err)
			require.Equal(t, want, got)
		}
	}
}

func TestWhatTLSHadReadBeforeThePumpIsNotLost(t *testing.T) {
	client, server := tlsPair(t)
	want := framesOf(1, 2)
	_, err := client.Write(slices.Concat([]byte("ticket"), want[0], want[1]))
	require.NoError(t, err)
	_, err = io.ReadFull(server, make([]byte, len("ticket")))
	require.NoError(t, err)
	got, err := pumpFrames(new(Reader), Stream(server), len(want), Later)
	require.NoError(t, err)
	require.Equal(t, want, got)
}

func TestARecordSurvivesAnySplitAndATimeout(t *testing.T) {
	client, server := tlsPair(t)
	want, to := framesOf(5), Stream(server)
	var r Reader
	record := recordsOf(t, client, want)
	for i := range record {
		require.NoError(t, to.SetReadDeadline(time.Now().Add(time.Millisecond)))
		_, err := pumpFrames(&r, to, 1, Soon)
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		_, err = client.NetConn().Write(record[i : i+1])
		require.NoError(t, err)
	}
	require.NoError(t, to.SetReadDeadline(time.Now().Add(time.Minute)))
	got, err := pumpFrames(&r, to, 1, Soon)
	require.NoError(t, err)
	require.Equal(t, want, got)
}

func TestADamagedRecordBehindAGoodOneEndsThePump(t *testing.T) {
	client, server := tlsPair(t)
	want := framesOf(0, 0)
	records := recordsOf(t, client, want)
	records[len(records)-1]++
	_, err := client.NetConn().Write(records)
	require.NoError(t, err)
	got, err := pumpFrames(new(Reader), Stream(server), len(want), Later)
	require.ErrorContains(t, err, "bad record MAC")
	require.Equal(t, want[:1], got)
}

func TestTryWriteNeverWaitsAndWhatItTookArrives(t *testing.T) {
	client, server := tlsPair(t)
	from := Stream(client).(*tlsSocket)
	var sent []byte
	for i, n := 0, 1; n > 0; i++ { // until the socket is full
		next := bytes.Repeat([]byte{byte(i)}, maxRecord+1)
		n = from.TryWrite(next)
		sent = append(sent, next[:n]...)
	}
	got := make([]byte, len(sent))
	_, err := io.ReadFull(Stream(server), got)
	require.NoError(t, err)
	require.True(t, bytes.Equal(sent, got))
}

func TestTheBacklogIsBounded(t *testing.T) {
	client, _ := tlsPair(t)
	from := Stream(client).(*tlsSocket)
	var err error
	for err == nil { // as crypto/tls answers requests for new keys: with no flush
		_, err = client.Write(make([]byte, 1000))
	}
	require.ErrorIs(t, err, errBacklog)
	require.LessOrEqual(t, len(from.backlog), maxBacklog)
}
