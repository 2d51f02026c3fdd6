//go:build linux && cgo

package main

// #include "quorlock.h"
import "C"

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"
	"unsafe"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/rpc/client"
)

const (
	// The structs' sizes in the first header. They stay as they are when the structs grow.
	firstOptionsSize = 48
	firstConfigSize  = 96
	// maxStructSize catches a struct that was not initialised.
	maxStructSize = 4096

	callFlags = C.QUORLOCK_FAST | C.QUORLOCK_DURABLE | C.QUORLOCK_SHARED |
		C.QUORLOCK_RELEASE_ON_DISCONNECT | C.QUORLOCK_REPORT_LOSS | C.QUORLOCK_CACHED
	configFlags = C.QUORLOCK_FAST |
		C.QUORLOCK_CONNECT_TCP | C.QUORLOCK_CONNECT_SHARED_MEMORY | C.QUORLOCK_CONNECT_LAZY

	maxMilliseconds = math.MaxInt64 / C.int64_t(time.Millisecond)
	// forever is the time limit of a call that has none.
	forever time.Duration = -1
)

// readSized copies a struct that begins with its size, from a program built
// with any version of the header. The fields that an older program lacks are
// zero, and those that only a newer one has must be.
func readSized[T C.quorlock_options | C.quorlock_config](from *T, firstSize int) (to T, err error) {
	if from == nil {
		return to, nil
	}
	size := int(*(*C.uint32_t)(unsafe.Pointer(from)))
	if size < firstSize || size > maxStructSize {
		return to, invalid("a struct gives its size as %d; start from QUORLOCK_OPTIONS_INIT or QUORLOCK_CONFIG_INIT", size)
	}
	given := unsafe.Slice((*byte)(unsafe.Pointer(from)), size)
	known := copy(unsafe.Slice((*byte)(unsafe.Pointer(&to)), unsafe.Sizeof(to)), given)
	if slices.ContainsFunc(given[known:], func(b byte) bool { return b != 0 }) {
		return to, fmt.Errorf("%w: a field from a later header is set", errUnsupported)
	}
	return to, nil
}

func checkFlags(flags, allowed C.uint32_t) error {
	if unknown := flags &^ (callFlags | configFlags); unknown != 0 {
		return fmt.Errorf("%w: flags %#x", errUnsupported, unknown)
	}
	if misplaced := flags &^ allowed; misplaced != 0 {
		return invalid("the flags %#x do not apply to this call", misplaced)
	}
	return nil
}

func checkNotBoth(flags, pair C.uint32_t, names string) error {
	if flags&pair == pair {
		return invalid("%s do not go together", names)
	}
	return nil
}

func duration(ms C.int64_t, name string) (time.Duration, error) {
	if ms < 0 || ms > maxMilliseconds {
		return 0, invalid("%s is %d, which is out of range", name, ms)
	}
	return time.Duration(ms) * time.Millisecond, nil
}

// timeLimit reads a call's timeout_ms. One of centuries, such as INT64_MAX, is none.
func timeLimit(ms C.int64_t) (time.Duration, error) {
	if ms == C.QUORLOCK_FOREVER || ms > maxMilliseconds/2 {
		return forever, nil
	}
	return duration(ms, "timeout_ms")
}

// optionBuffer has room for all of a call's options, so that they stay on the stack.
type optionBuffer [10]client.Option

// read converts the options of a call that takes no lock.
func (b *optionBuffer) read(from *C.quorlock_options) ([]client.Option, error) {
	opts, _, err := b.convert(from, callFlags&^C.QUORLOCK_REPORT_LOSS)
	return opts, err
}

// readForLock converts the options of an acquire.
func (b *optionBuffer) readForLock(from *C.quorlock_options) (opts []client.Option, reportLoss bool, err error) {
	opts, flags, err := b.convert(from, callFlags)
	return opts, flags&C.QUORLOCK_REPORT_LOSS != 0, err
}

// convert leaves it to the Go client to refuse an option that does not apply to the call.
func (b *optionBuffer) convert(from *C.quorlock_options, allowed C.uint32_t) ([]client.Option, C.uint32_t, error) {
	if from == nil {
		return nil, 0, nil
	}
	o, sizeErr := readSized(from, firstOptionsSize)
	ttl, ttlErr := duration(o.ttl_ms, "ttl_ms")
	stale, staleErr := duration(o.stale_ms, "stale_ms")
	if err := cmp.Or(sizeErr, checkFlags(o.flags, allowed), ttlErr, staleErr,
		checkNotBoth(o.flags, C.QUORLOCK_FAST|C.QUORLOCK_DURABLE, "QUORLOCK_FAST and QUORLOCK_DURABLE"),
	); err != nil {
		return nil, 0, err
	}

	opts := b[:0]
	if o.flags&C.QUORLOCK_FAST != 0 {
		opts = append(opts, client.Fast())
	}
	if o.flags&C.QUORLOCK_DURABLE != 0 {
		opts = append(opts, client.Durable())
	}
	if o.flags&C.QUORLOCK_SHARED != 0 {
		opts = append(opts, client.Shared())
	}
	if o.flags&C.QUORLOCK_RELEASE_ON_DISCONNECT != 0 {
		opts = append(opts, client.ReleaseOnDisconnect())
	}
	if o.flags&C.QUORLOCK_CACHED != 0 {
		opts = append(opts, client.Cached())
	}
	if ttl != 0 {
		opts = append(opts, client.TTL(ttl))
	}
	if o.limit != 0 {
		opts = append(opts, client.Limit(int(o.limit)))
	}
	if o.weight != 0 {
		opts = append(opts, client.Weight(int(o.weight)))
	}
	if o.label != nil {
		opts = append(opts, client.Label(C.GoString(o.label)))
	}
	if stale != 0 {
		opts = append(opts, client.Stale(stale))
	}
	if o.once != nil {
		opts = append(opts, client.Once(C.GoString(o.once)))
	}
	return opts, o.flags, nil
}

func readConfig(servers *C.char, from *C.quorlock_config) (client.Config, error) {
	// The Go client would take an empty address for this machine, and hide an unset variable.
	if servers == nil || *servers == 0 {
		return client.Config{}, invalid("no server address was given")
	}
	c, sizeErr := readSized(from, firstConfigSize)
	sessionTTL, ttlErr := duration(c.session_ttl_ms, "session_ttl_ms")
	timeout, timeoutErr := duration(c.timeout_ms, "timeout_ms")
	if err := cmp.Or(sizeErr, checkFlags(c.flags, configFlags), ttlErr, timeoutErr,
		checkNotBoth(c.flags, C.QUORLOCK_CONNECT_TCP|C.QUORLOCK_CONNECT_SHARED_MEMORY,
			"QUORLOCK_CONNECT_TCP and QUORLOCK_CONNECT_SHARED_MEMORY"),
	); err != nil {
		return client.Config{}, err
	}

	cfg := client.Config{
		Servers:    []string{C.GoString(servers)},
		Fast:       c.flags&C.QUORLOCK_FAST != 0,
		Lazy:       c.flags&C.QUORLOCK_CONNECT_LAZY != 0,
		SessionTTL: sessionTTL,
		Timeout:    timeout,
		Label:      C.GoString(c.label),
		Auth: auth.Config{
			Token:          C.GoString(c.token),
			TokenFile:      C.GoString(c.token_file),
			CAFile:         C.GoString(c.ca_file),
			CRLFile:        C.GoString(c.crl_file),
			CertFile:       C.GoString(c.cert_file),
			KeyFile:        C.GoString(c.key_file),
			PassphraseFile: C.GoString(c.passphrase_file),
			ServerName:     C.GoString(c.server_name),
		},
	}
	if c.flags&C.QUORLOCK_CONNECT_TCP != 0 {
		cfg.Transport = client.TCP
	} else if c.flags&C.QUORLOCK_CONNECT_SHARED_MEMORY != 0 {
		cfg.Transport = client.SharedMemory
	}
	return cfg, nil
}
