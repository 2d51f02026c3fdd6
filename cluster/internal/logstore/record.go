package logstore

import (
	"encoding/binary"
	"hash/crc32"
	"time"

	"github.com/hashicorp/raft"
)

// A record is a CRC-32C of the rest, the length of its entries, its salt, and
// the entries. It is padded to whole blocks, so that no write touches a block
// that has been acknowledged.
//
// An entry is its index, term and Unix time in nanoseconds, the lengths of its
// data and extensions, its type, and then the data and extensions.
const (
	block      = 4096
	recordHead = 4 + 4 + 8
	entryHead  = 8 + 8 + 8 + 4 + 4 + 1
)

var (
	order      = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

func padded(size int) int { return (size + block - 1) / block * block }

func recordSize(entries []*raft.Log) int {
	size := recordHead
	for _, e := range entries {
		size += entryHead + len(e.Data) + len(e.Extensions)
	}
	return padded(size)
}

// appendRecord builds a record in buf, which must be empty.
func appendRecord(buf []byte, s salt, entries []*raft.Log) []byte {
	buf = append(order.AppendUint64(buf, 0), s[:]...)
	for _, e := range entries {
		var at int64
		if !e.AppendedAt.IsZero() {
			at = e.AppendedAt.UnixNano()
		}
		buf = order.AppendUint64(order.AppendUint64(order.AppendUint64(buf, e.Index), e.Term), uint64(at))
		buf = order.AppendUint32(order.AppendUint32(buf, uint32(len(e.Data))), uint32(len(e.Extensions)))
		buf = append(append(append(buf, byte(e.Type)), e.Data...), e.Extensions...)
	}
	order.PutUint32(buf[4:], uint32(len(buf)-recordHead))
	order.PutUint32(buf, checksum(buf[4:]))
	return append(buf, make([]byte, padded(len(buf))-len(buf))...)
}

func saltOf(record []byte) salt { return salt(record[8:]) }

// parseRecord returns a size of zero unless data, which is whole blocks, begins
// with a whole record with that salt.
func parseRecord(data []byte, want salt) (entries []*raft.Log, size int) {
	end := recordHead + uint64(order.Uint32(data[4:]))
	if saltOf(data) != want || end > uint64(len(data)) || order.Uint32(data) != checksum(data[4:end]) {
		return nil, 0
	}
	for rest := data[recordHead:end]; len(rest) > 0; {
		if len(rest) < entryHead {
			return nil, 0
		}
		e := &raft.Log{Index: order.Uint64(rest), Term: order.Uint64(rest[8:]), Type: raft.LogType(rest[32])}
		if at := int64(order.Uint64(rest[16:])); at != 0 {
			e.AppendedAt = time.Unix(0, at)
		}
		n, m := uint64(order.Uint32(rest[24:])), uint64(order.Uint32(rest[28:]))
		rest = rest[entryHead:]
		if n+m > uint64(len(rest)) {
			return nil, 0
		}
		e.Data, e.Extensions = append(e.Data, rest[:n]...), append(e.Extensions, rest[n:n+m]...)
		entries, rest = append(entries, e), rest[n+m:]
	}
	return entries, padded(int(end))
}
