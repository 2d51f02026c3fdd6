package recovery

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"time"

	"github.com/quorlock/quorlock/fsm"
)

// A backup is the magic, a byte for its format, a 16-bit length, that much JSON,
// the CRC-32 of all those, and then a snapshot, which has checksums of its own.
const (
	backupMagic  = "QLBACKUP"
	backupFormat = 1
)

// Header says where and when a backup was taken.
type Header struct {
	Cluster string    `json:"cluster"`
	Taken   time.Time `json:"taken"`
}

// WriteBackup streams a state.
func WriteBackup(to io.Writer, h Header, view *fsm.View) error {
	text, err := json.Marshal(h)
	if err != nil {
		return err
	}
	head := append(binary.LittleEndian.AppendUint16(append([]byte(backupMagic), backupFormat), uint16(len(text))), text...)
	if _, err := to.Write(binary.LittleEndian.AppendUint32(head, crc32.ChecksumIEEE(head))); err != nil {
		return err
	}
	return view.Snapshot(to)
}

// ReadBackup checks a backup, and returns its state.
func ReadBackup(from io.Reader) (h Header, _ *fsm.View, err error) {
	const fixed = len(backupMagic) + 3
	head := make([]byte, fixed)
	if _, err = io.ReadFull(from, head); err == nil {
		if string(head[:len(backupMagic)]) != backupMagic {
			return h, nil, errors.New("this is not a quorlock backup")
		}
		head = append(head, make([]byte, int(binary.LittleEndian.Uint16(head[fixed-2:]))+crc32.Size)...)
		_, err = io.ReadFull(from, head[fixed:])
	}
	end := len(head) - crc32.Size
	switch format := head[len(backupMagic)]; {
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return h, nil, fmt.Errorf("%w: it is cut short", fsm.ErrDamaged)
	case err != nil:
		return h, nil, err
	case binary.LittleEndian.Uint32(head[end:]) != crc32.ChecksumIEEE(head[:end]):
		return h, nil, fmt.Errorf("%w: its header fails its checksum", fsm.ErrDamaged)
	case format != backupFormat:
		return h, nil, fmt.Errorf("%w: it has format %d, and this version reads up to %d", fsm.ErrNewerFormat, format, backupFormat)
	case json.Unmarshal(head[fixed:end], &h) != nil:
		return h, nil, fmt.Errorf("%w: its header is not readable", fsm.ErrDamaged)
	}
	state := fsm.New()
	err = state.Restore(from)
	return h, state.View(), err
}
