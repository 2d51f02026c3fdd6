package loadgen

import (
	"math"
	"math/bits"
	"time"
)

// histogramBits gives each power of two 64 buckets, for an error under 1.6%.
const histogramBits = 6

// histogram counts durations in constant space.
type histogram struct {
	buckets [(64 - histogramBits) << histogramBits]uint64
	count   uint64
	max     time.Duration
}

func (h *histogram) add(d time.Duration) {
	shift := max(bits.Len64(uint64(d))-histogramBits-1, 0)
	h.buckets[shift<<histogramBits+int(d>>shift)]++
	h.count, h.max = h.count+1, max(h.max, d)
}

func (h *histogram) merge(other *histogram) {
	for i, n := range other.buckets {
		h.buckets[i] += n
	}
	h.count, h.max = h.count+other.count, max(h.max, other.max)
}

// quantile errs upwards: it returns the top of a bucket.
func (h *histogram) quantile(q float64) time.Duration {
	rank, seen := uint64(math.Ceil(q*float64(h.count))), uint64(0)
	for i, n := range h.buckets {
		seen += n
		if seen >= rank {
			shift := max(i>>histogramBits-1, 0)
			return min(time.Duration(i-shift<<histogramBits+1)<<shift-1, h.max)
		}
	}
	return h.max
}
