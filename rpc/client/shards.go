package client

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/quorlock/quorlock/rpc/client/internal/errs"
)

// Shards spreads names over independent clusters, for more load than one
// leader can take. Nothing spans two shards: not a hold on several names, a
// batch, an owner, the order of tokens, a listing, a watch or a signal.
type Shards struct {
	clients []*Client
	pick    func(name string, shards int) int
}

// DialShards connects to every cluster. pick maps a name to an index of
// clusters; if it is nil, that is the name's CRC-32 modulo their number. All
// users of a name must have the same list and function, so neither can change
// while locks are held.
func DialShards(ctx context.Context, clusters []Config, pick func(name string, shards int) int) (*Shards, error) {
	if len(clusters) == 0 {
		return nil, errs.Detailed(ErrInvalid, "no cluster was given")
	}
	s := &Shards{pick: pick}
	if pick == nil {
		s.pick = func(name string, shards int) int { return int(crc32.ChecksumIEEE([]byte(name)) % uint32(shards)) }
	}
	for i, cfg := range clusters {
		c, err := Dial(ctx, cfg)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("shard %d: %w", i, err), s.Close())
		}
		s.clients = append(s.clients, c)
	}
	return s, nil
}

// For returns the client of the cluster that has name.
func (s *Shards) For(name string) *Client { return s.clients[s.pick(name, len(s.clients))] }

// Close closes every client.
func (s *Shards) Close() error {
	var all []error
	for _, c := range s.clients {
		all = append(all, c.Close())
	}
	return errors.Join(all...)
}
