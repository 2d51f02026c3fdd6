package main

import (
	"context"
	"crypto/tls"
)

// redisPort is Quorlock as a Redis client sees it. Clients go straight to the leader, as etcd's do.
type redisPort struct {
	cluster quorlock
	addrs   []string
	token   string
	tls     *tls.Config // nil for none
}

func startRedisPort(ctx context.Context, binary string, s site, c credentials) (r redisPort, err error) {
	clients, err := s.openPorts(ctx, 3, s.clientTrip)
	if err != nil {
		return r, err
	}
	r = redisPort{addrs: clients.advertised, token: c.client.Token}
	if c.frontEndAuthority != "" {
		roots, err := loadAuthority(c.frontEndAuthority)
		if err != nil {
			return r, err
		}
		r.tls = &tls.Config{RootCAs: roots}
	}
	r.cluster, err = startQuorlock(ctx, binary, s, c, func(i int) []string {
		return []string{"--redis", clients.listen[i]}
	})
	return r, err
}

func (r redisPort) label() string   { return "Quorlock's Redis port, " + wire(r.tls != nil) }
func (redisPort) guarantee() string { return "durable" }

func (r redisPort) connect(ctx context.Context) (connection, error) {
	leader, err := r.cluster.leader(ctx)
	if err != nil {
		return nil, err
	}
	return connectRedis(ctx, r.addrs[leader:leader+1], r.token, r.tls)
}
