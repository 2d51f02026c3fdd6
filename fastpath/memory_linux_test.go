package fastpath

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/quorlock/quorlock/cluster/testkit"
)

func socketPair(t testing.TB) (ends [2]*net.UnixConn) {
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	require.NoError(t, err)
	for i, fd := range fds {
		file := os.NewFile(uintptr(fd), "bell")
		conn, err := net.FileConn(file)
		require.NoError(t, err)
		require.NoError(t, file.Close())
		t.Cleanup(func() { _ = conn.Close() })
		ends[i] = conn.(*net.UnixConn)
	}
	return ends
}

func ringPair(t testing.TB) (server, client *Ring) {
	ends := socketPair(t)
	server, err := OfferRing(ends[0])
	require.NoError(t, err)
	t.Cleanup(func() { _ = server.Close() })
	client, err = AcceptRing(ends[1])
	require.NoError(t, err)
	t.Cleanup(func() { _ = client.Close() })
	return server, client
}

// background starts a Read or a Write, and returns where its error will come.
func background(do func([]byte) (int, error), size int) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := do(make([]byte, size))
		done <- err
	}()
	return done
}

func asleep(r *Ring) func() bool { return func() bool { return r.in.asleep.Load() != 0 } }
func full(r *Ring) func() bool {
	return func() bool { return r.out.written.Load()-r.out.read.Load() == ringBytes }
}

func TestAWriteFitsOnlyInWhatThePeerHasLeftFree(t *testing.T) {
	server, client := ringPair(t)
	require.NoError(t, <-background(client.Write, ringBytes-10))
	require.True(t, client.Fits(10))
	require.False(t, client.Fits(11))
	require.NoError(t, <-background(server.Read, 5))
	require.True(t, client.Fits(15))
	require.NoError(t, <-background(client.Write, 15))
	require.NoError(t, client.Close())
	require.False(t, client.Fits(1))
}

// The frames are of odd sizes and some are larger than the ring, so it wraps and fills.
func TestARingCarriesFramesBothWays(t *testing.T) {
	server, client := ringPair(t)
	carry(t, server, client)
	server, client = ringPair(t)
	carry(t, client, server)
}

// Neither end polls, so every turn races a write against a reader going to sleep.
func TestNoWakeUpIsLost(t *testing.T) {
	server, client := ringPair(t)
	go func() { _, _ = io.Copy(server, server) }()
	require.NoError(t, client.SetReadDeadline(time.Now().Add(time.Minute)))
	buf := make([]byte, 1)
	for i := range 5000 {
		_, err := client.Write([]byte{byte(i)})
		require.NoError(t, err)
		if i%3 == 0 {
			runtime.Gosched()
		}
		_, err = client.Read(buf)
		require.NoError(t, err)
		require.Equal(t, byte(i), buf[0])
	}
}

func TestASleepingReaderWakes(t *testing.T) {
	for name, c := range map[string]struct {
		wake func(server, client *Ring) error
		want error
	}{
		"for bytes":         {func(_, client *Ring) error { return <-background(client.Write, 1) }, nil},
		"at its deadline":   {func(server, _ *Ring) error { return server.SetReadDeadline(time.Now()) }, os.ErrDeadlineExceeded},
		"when it is closed": {func(server, _ *Ring) error { return server.Close() }, net.ErrClosed},
		"if its peer dies":  {func(_, client *Ring) error { return client.bell.Close() }, io.EOF},
	} {
		server, client := ringPair(t)
		read := background(server.Read, 1)
		testkit.Eventually(t, "the reader sleeps", asleep(server))
		require.NoError(t, c.wake(server, client))
		require.ErrorIs(t, <-read, c.want, name)
	}
}

func TestAPeerThatStopsReadingHoldsUpOnlyTheWrite(t *testing.T) {
	for name, c := range map[string]struct {
		end  func(server, client *Ring) error
		want error
	}{
		"until it reads":     {func(_, client *Ring) error { return <-background(client.Read, 1) }, nil},
		"until it dies":      {func(_, client *Ring) error { return client.bell.Close() }, unix.EPIPE},
		"until it is closed": {func(server, _ *Ring) error { return server.Close() }, net.ErrClosed},
	} {
		server, client := ringPair(t)
		write := background(server.Write, ringBytes+1)
		testkit.Eventually(t, "the ring is full", full(server))
		require.NoError(t, <-background(client.Write, 1))
		require.NoError(t, <-background(server.Read, 1))
		require.Empty(t, write, name)
		require.NoError(t, c.end(server, client))
		require.ErrorIs(t, <-write, c.want, name)
	}
}

func TestAClosedRingIsNotTouched(t *testing.T) {
	server, _ := ringPair(t)
	require.NoError(t, server.Close())
	require.ErrorIs(t, new(Reader).Pump(server, func() Expectation { return Soon }), net.ErrClosed)
	require.ErrorIs(t, <-background(server.Read, 1), net.ErrClosed)
	require.ErrorIs(t, <-background(server.Write, 1), net.ErrClosed)
}

func TestImpossibleCountsAreRefused(t *testing.T) {
	for _, count := range []uint64{ringBytes + 1, 1 << 63, ^uint64(0)} {
		server, client := ringPair(t)
		client.out.written.Store(count)
		require.ErrorIs(t, <-background(server.Read, 1), errMalformed)
	}
	for _, count := range []uint64{1, 1 << 63} {
		server, client := ringPair(t)
		client.in.read.Store(count)
		require.ErrorIs(t, <-background(server.Write, ringBytes+1), errMalformed)
	}
}

// The server may read nonsense and fail, but must neither fault nor outlast the peer.
func TestAPeerThatScribblesHarmsOnlyItself(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 20 {
		server, client := ringPair(t)
		done := background(func([]byte) (int, error) {
			_, err := io.Copy(server, server)
			return 0, err
		}, 0)
		for i := 0; i < 100 && len(done) == 0; i++ {
			h := []half{client.in, client.out}[random.IntN(2)]
			h.written.Add(random.Uint64N(ringBytes/8) - 100)
			h.read.Add(random.Uint64N(ringBytes/8) - 100)
			h.asleep.Store(random.Uint32N(2))
			h.data[random.IntN(ringBytes)]++
			_, err := client.bell.Write(ding)
			require.NoError(t, err)
		}
		require.NoError(t, client.Close())
		t.Log(<-done)
	}
}

func TestAFrameCannotChangeOnceItIsRead(t *testing.T) {
	server, client := ringPair(t)
	want := verbOf(fullVerb())
	_, err := client.Write(want)
	require.NoError(t, err)
	var r Reader
	require.NoError(t, r.Fill(server))
	frame, err := r.Next()
	require.NoError(t, err)
	copy(client.out.data[:], bytes.Repeat([]byte{0xff}, len(want)))
	require.Equal(t, want, frame)
}

func TestAPeerCannotResizeTheMemory(t *testing.T) {
	ends := socketPair(t)
	server, err := OfferRing(ends[0])
	require.NoError(t, err)
	defer func() { _ = server.Close() }()
	control := make([]byte, unix.CmsgSpace(4))
	_, _, _, _, err = ends[1].ReadMsgUnix(make([]byte, 1), control)
	require.NoError(t, err)
	messages, err := unix.ParseSocketControlMessage(control)
	require.NoError(t, err)
	fds, err := unix.ParseUnixRights(&messages[0])
	require.NoError(t, err)
	defer func() { _ = unix.Close(fds[0]) }()
	require.ErrorIs(t, unix.Ftruncate(fds[0], 0), unix.EPERM)
}

func TestOnlySealedMemoryOfTheRightSizeIsAccepted(t *testing.T) {
	for size, seal := range map[int64]int{memoryBytes: 0, memoryBytes - 4096: seals} {
		fd, err := unix.MemfdCreate("test", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
		require.NoError(t, err)
		require.NoError(t, unix.Ftruncate(fd, size))
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seal)
		require.NoError(t, err)
		ends := socketPair(t)
		_, _, err = ends[0].WriteMsgUnix(ding, unix.UnixRights(fd), nil)
		require.NoError(t, err)
		require.NoError(t, unix.Close(fd))
		_, err = AcceptRing(ends[1])
		require.ErrorContains(t, err, "not sealed at the right size")
	}
	ends := socketPair(t)
	require.NoError(t, <-background(ends[0].Write, 1))
	_, err := AcceptRing(ends[1])
	require.ErrorContains(t, err, "no memory")
}
