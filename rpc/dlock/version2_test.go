package dlock_test

import (
	"encoding/binary"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"google.golang.org/protobuf/encoding/protowire"

	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
)

func varint(tag protowire.Number, n uint64) string {
	return string(protowire.AppendVarint(protowire.AppendTag(nil, tag, protowire.VarintType), n))
}

func delimited(tag protowire.Number, s string) string {
	return string(protowire.AppendString(protowire.AppendTag(nil, tag, protowire.BytesType), s))
}

func framed(fields ...string) string {
	message := strings.Join(fields, "")
	return string(binary.BigEndian.AppendUint32(nil, uint32(len(message)))) + message
}

func keyed(typ uint64, terms string, keys []string) string {
	for _, key := range keys {
		terms += delimited(3, key)
	}
	return framed(varint(1, 2), varint(4, typ), delimited(51, terms))
}

func lock2(wait, release time.Duration, keys ...string) string {
	return keyed(2, varint(1, uint64(wait.Microseconds()))+varint(2, uint64(release.Microseconds())), keys)
}

func try2(keys ...string) string    { return lock2(time.Microsecond, 0, keys...) }
func unlock2(keys ...string) string { return keyed(3, "", keys) }

var ping2 = framed(varint(1, 2), varint(4, 1))

type answer struct {
	id, status uint64
	text       string
	keys       []string
}

var ok2 answer

func busy2(keys ...string) answer { return answer{status: 120, keys: keys} }
func general2(text string) answer { return answer{status: 1, text: text} }

func expect2(w *gatewaytest.Wire, requests string, want ...answer) {
	w.T.Helper()
	w.Send(requests)
	for _, want := range want {
		numbers, got := make(map[protowire.Number]uint64), answer{}
		for rest := []byte(w.Bytes(int(binary.BigEndian.Uint32([]byte(w.Bytes(4)))))); len(rest) > 0; {
			tag, typ, size := protowire.ConsumeField(rest)
			require.Positive(w.T, size)
			value := rest[protowire.SizeTag(tag):size]
			if text, _ := protowire.ConsumeString(value); typ == protowire.VarintType {
				numbers[tag], _ = protowire.ConsumeVarint(value)
			} else if tag == 4 {
				got.text = text
			} else if tag == 5 {
				got.keys = append(got.keys, text)
			}
			rest = rest[size:]
		}
		got.id, got.status = numbers[2], numbers[3]
		require.Equal(w.T, want, got)
		require.EqualValues(w.T, 2, numbers[1])
		require.WithinDuration(w.T, time.Now(), time.Unix(0, int64(numbers[6])), time.Hour)
	}
}

func TestBothVersionsShareThePortAndTheLocks(t *testing.T) {
	c, a, _, k := suite.Pair(t)
	old := gatewaytest.Dial(t, c.Addr(0))
	expect2(a, try2(k+"new"), ok2)
	expect(old, try(k+"new")+try(k+"old"), busy(k+"new")+ok)
	expect2(a, try2(k+"old"), busy2(k+"old"))
}

func TestAWaitOfZeroHasNoLimit(t *testing.T) {
	c, a, b, k := suite.Pair(t)
	expect2(a, try2(k+"3", k+"1", k+"3"), ok2)
	expect2(b, try2(k+"3", k+"2", k+"1"), busy2(k+"1", k+"3"))
	c.AwaitClaims(t, k+"2", 0, 0)
	b.Send(lock2(0, 0, k+"1", k+"2") + ping2)
	c.AwaitClaims(t, k+"1", 1, 1)
	a.Hangup()
	expect2(b, "", ok2, ok2)
}

func TestAConnectionMayLockItsKeysAgain(t *testing.T) {
	c, a, b, k := suite.Pair(t)
	expect2(a, try2(k)+try2(k)+try2(k, k+"more"), ok2, ok2, ok2)
	expect2(b, try2(k+"theirs"), ok2)
	expect2(a, try2(k, k+"theirs"), busy2(k+"theirs"))
	expect2(b, try2(k, k+"more"), busy2(k, k+"more"))
	expect2(a, lock2(0, time.Minute, k), general2(
		"this connection holds a key with a release time and asks for it with none, or the reverse: unlock it first"))
	expect2(a, unlock2(k), ok2)
	c.AwaitClaims(t, k, 0, 0)
	c.AwaitClaims(t, k+"more", 1, 0)
}

func TestLockingAgainExtendsAReleaseTime(t *testing.T) {
	_, a, b, k := suite.Pair(t)
	expect2(a, lock2(0, time.Second, k), ok2)
	asked := time.Now()
	expect2(a, lock2(0, 3*time.Second, k), ok2)
	a.Hangup()
	expect2(b, lock2(0, 0, k), ok2)
	require.GreaterOrEqual(t, time.Since(asked), 3*time.Second)
}

func TestAKeyThatRunsOutDuringTheWaitIsTakenAgain(t *testing.T) {
	c, a, b, k := suite.Pair(t)
	expect2(b, try2(k+"busy"), ok2)
	expect2(a, lock2(0, time.Second, k)+lock2(0, time.Hour, k, k+"busy"), ok2)
	expect2(b, lock2(0, 0, k)+unlock2(k, k+"busy"), ok2, ok2)
	expect2(a, "", ok2)
	c.AwaitClaims(t, k, 1, 0)
	c.AwaitClaims(t, k+"busy", 1, 0)
}

func TestKeysLockedTogetherAreReleasedWithTheLast(t *testing.T) {
	_, a, b, k := suite.Pair(t)
	for _, release := range []time.Duration{0, time.Hour} {
		expect2(a, lock2(0, release, k+"1", k+"2"), ok2)
		expect2(b, unlock2(k+"1", k+"2"), ok2)
		expect2(a, unlock2(k+"1")+lock2(0, release, k+"1")+unlock2(k+"2"), ok2, ok2, ok2)
		expect2(b, try2(k+"1"), busy2(k+"1"))
		expect2(a, unlock2(k+"1"), ok2)
		expect2(b, try2(k+"1", k+"2")+unlock2(k+"1", k+"2"), ok2, ok2)
	}
}

func TestVersion2ErrorsThatKeepTheConnection(t *testing.T) {
	_, a, _, k := suite.Pair(t)
	var many []string
	for i := range 1025 {
		many = append(many, fmt.Sprint(k, i))
	}
	expect2(a, framed()+framed(varint(2, 7), varint(4, 9)), answer{status: 3}, answer{id: 7, status: 3})
	expect2(a, try2()+unlock2()+framed(varint(4, 2)), general2("no keys"), general2("no keys"), general2("no keys"))
	expect2(a, try2(many...)+try2(many[1:]...), answer{status: 100, text: "more than 1024 keys"}, ok2)
	expect2(a, keyed(2, varint(1, math.MaxUint64)+varint(2, math.MaxUint64), []string{k})+unlock2(k), ok2, ok2)
	expect2(a, framed(varint(2, math.MaxUint64), delimited(99, "unknown"), "\x3d1234", varint(4, 1)), answer{id: math.MaxUint64})
}

func TestVersion2InputThatClosesTheConnection(t *testing.T) {
	c, _, _, k := suite.Pair(t)
	for _, input := range []string{
		"\x00\x02\x00\x01", ping, framed("\x20"), framed("\x00"), framed("\x1a\x05x"), framed("\x0b\x0c"), framed(delimited(51, "\x1a\x05x")),
	} {
		w := gatewaytest.Dial(t, c.Addr(0))
		expect2(w, lock2(0, 0, k)+input+ping2, ok2)
		w.ExpectEnd()
	}
	c.AwaitClaims(t, k, 0, 0)
}

func TestVersion2CarriesAnAccessToken(t *testing.T) {
	c, _, _, k := suite.Pair(t)
	addr := c.Attach(t, serve, gatewaytest.Admitting("sesame", k))
	for _, first := range []string{ping2, framed(delimited(3, "wrong"), varint(4, 1))} {
		stranger := gatewaytest.Dial(t, addr)
		expect2(stranger, first+ping2, general2("unknown token"))
		stranger.ExpectEnd()
	}
	w := gatewaytest.Dial(t, addr)
	expect2(w, framed(delimited(3, "sesame"), varint(4, 1))+try2(k), ok2, ok2)
	expect2(w, try2(k, "theirs"), general2("a key is outside this credential's prefixes"))
}

func TestAFailoverIsOnlyADelayInVersion2(t *testing.T) {
	t.Parallel()
	c := suite.Private(t)
	one, two := c.Followers(t)
	a, b := gatewaytest.Dial(t, one), gatewaytest.Dial(t, two)
	expect2(a, try2("k"), ok2)
	b.Send(lock2(0, 0, "k"))
	c.AwaitClaims(t, "k", 1, 1)

	c.KillLeader(t)
	expect2(a, lock2(0, 0, "k", "other"), ok2)
	c.AwaitClaims(t, "k", 1, 1)
	expect2(a, unlock2("k"), ok2)
	expect2(b, "", ok2)
}

func TestANodeThatIsCutOffClosesFirstInVersion2(t *testing.T) {
	t.Parallel()
	suite.Shared(t).CheckCutOff(t, serve, func(w *gatewaytest.Wire, name string) { expect2(w, lock2(0, 0, name), ok2) })
}
