package recovery

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

func stateWith(t testing.TB, records ...locks.Record) *fsm.View {
	state := fsm.New()
	batch := fsm.Batch{Put: records, Head: fsm.Head{
		Position: fsm.Position{Epoch: 1, Seq: 1}, Time: 1000, Counter: locks.Counter{Last: 100, Ceiling: 200},
	}}
	require.NoError(t, state.Apply(batch.Encode()))
	return state.View()
}

func backupOf(t testing.TB, view *fsm.View) []byte {
	var backup bytes.Buffer
	require.NoError(t, WriteBackup(&backup, Header{"old", time.Now()}, view))
	return backup.Bytes()
}

func TestRebuildEndsEveryClaimAndKeepsTheLongOnesLocked(t *testing.T) {
	old := stateWith(t,
		&locks.SessionRecord{ID: 1, TTL: 10 * time.Second},
		&locks.SessionRecord{ID: 2, TTL: 5 * time.Minute},
		&locks.ClaimRecord{Name: "short", Token: 10, Session: 1, Deadline: locks.Forever},
		&locks.ClaimRecord{Name: "slow", Token: 11, Session: 2, Deadline: locks.Forever, Limit: 3, Weight: 2},
		&locks.ClaimRecord{Name: "slow", Token: 12, Session: 2, Waiting: true},
		&locks.ClaimRecord{Name: "parent", Token: 13, Flags: locks.Detached, TTL: time.Hour, Deadline: 2000, Secret: "s"},
		&locks.ClaimRecord{Name: "child", Token: 14, Flags: locks.Detached | locks.Shared, Deadline: locks.Forever, Under: "s"},
		&locks.ResultRecord{Session: 1, Request: 1},
		&locks.ReferenceRecord{Name: "object", Session: 1},
		&locks.ObjectRecord{Name: "destroyed", Destroyed: true, Deadline: locks.Forever},
		&locks.ObjectRecord{Name: "object", Value: 7, Owner: 1, Deadline: locks.Forever},
	)
	report, err := Rebuild(old, Options{}, time.Now())
	require.NoError(t, err)
	require.Equal(t, []any{time.Hour, 0}, []any{report.Wait, report.Placeholders})

	report, err = Rebuild(old, Options{Wait: time.Minute}, time.Now())
	require.NoError(t, err)
	view := report.View
	require.Equal(t, time.Minute, view.Lease)
	var left []string
	for record, err := range view.Origin().From(locks.Key{}) {
		require.NoError(t, err)
		line := record.Key().Name
		if r, ok := record.(*locks.ClaimRecord); ok {
			require.Greater(t, r.Token, report.Floor)
			require.LessOrEqual(t, r.Token, view.Counter.Last)
			require.Empty(t, r.Secret)
			require.Greater(t, r.Deadline.Sub(view.Time), r.TTL)
			line += fmt.Sprintf(" %v %d/%d shared=%t", r.TTL, r.Weight, r.Limit, r.Flags.Has(locks.Shared))
		}
		left = append(left, line)
	}
	require.Equal(t, []string{"child 1h0m0s 0/0 shared=true", "parent 1h0m0s 0/0 shared=false", "slow 5m0s 2/3 shared=false", "object"}, left)
}

func TestAHoldThatNeverEndsStaysLockedUnderANewToken(t *testing.T) {
	endless := &locks.ClaimRecord{
		Name: "k", Token: 10, Keys: 1, Flags: locks.Detached | locks.Pass, Deadline: locks.Forever, Label: "mine",
	}
	require.True(t, endless.Unowned())
	report, err := Rebuild(stateWith(t, endless), Options{}, time.Now())
	require.NoError(t, err)
	require.Equal(t, minDefaultWait, report.Wait)
	endless.Token = report.Floor + 1
	kept, err := report.View.Get(endless.Key())
	require.NoError(t, err)
	require.Equal(t, endless, kept)
}

func TestTheFloorFollowsTheClockOrRefuses(t *testing.T) {
	now := time.Unix(1_800_000_000, 0)
	clock := locks.Token(now.UnixNano())
	for name, tc := range map[string]struct {
		highest, above, want locks.Token
		taken                time.Time
	}{
		"first rescue":            {highest: 200, want: clock},
		"after an earlier rescue": {highest: clock - 5, want: clock},
		"tokens ahead of it":      {highest: clock},
		"backup ahead of it":      {highest: 200, taken: now.Add(time.Hour)},
		"overruled":               {highest: clock, above: clock + 9, taken: now.Add(time.Hour), want: clock + 9},
		"no room left":            {above: 1 << 63},
	} {
		floor, err := Options{Above: tc.above, Taken: tc.taken}.floor(tc.highest, now)
		require.Equal(t, tc.want, floor, name)
		require.Equal(t, tc.want == 0, err != nil, name)
	}
}

func TestEveryCutOrFlipOfABackupIsRefused(t *testing.T) {
	good := backupOf(t, stateWith(t, &locks.ValueRecord{Name: "k", Data: "v"}))
	_, _, err := ReadBackup(bytes.NewReader(good))
	require.NoError(t, err)
	for at := range good {
		_, _, err := ReadBackup(bytes.NewReader(good[:at]))
		require.ErrorIs(t, err, fsm.ErrDamaged, "cut at %d", at)
		bad := bytes.Clone(good)
		bad[at] ^= 1
		_, _, err = ReadBackup(bytes.NewReader(bad))
		require.Error(t, err, "flip at %d", at)
	}
	newer := append([]byte(backupMagic), backupFormat+1, 0, 0)
	_, _, err = ReadBackup(bytes.NewReader(binary.LittleEndian.AppendUint32(newer, crc32.ChecksumIEEE(newer))))
	require.ErrorIs(t, err, fsm.ErrNewerFormat)
}

func FuzzReadBackup(f *testing.F) {
	f.Add(backupOf(f, stateWith(f, &locks.SessionRecord{ID: 1}, &locks.ClaimRecord{Name: "k", Session: 1, Token: 2})))
	f.Fuzz(func(t *testing.T, backup []byte) {
		if header, view, err := ReadBackup(bytes.NewReader(backup)); err == nil {
			var again bytes.Buffer
			require.NoError(t, WriteBackup(&again, header, view))
			_, same, err := ReadBackup(&again)
			require.NoError(t, err)
			require.Equal(t, view.Summary, same.Summary)
		}
	})
}
