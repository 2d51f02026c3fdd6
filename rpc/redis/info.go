package redis

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/quorlock/quorlock/rpc/redis/internal/resp"
)

// info has what clients look for before they trust a server. Every node is a
// master to them, because every node takes writes.
func (p *peer) info(args []string) resp.Value {
	open, total := p.Connections()
	uptime := int64(time.Since(p.started).Seconds())
	sections := []struct{ name, fields string }{
		{"Server", fmt.Sprintf("redis_version:%s server_name:quorlock redis_mode:standalone arch_bits:%d "+
			"process_id:%d uptime_in_seconds:%d", redisVersion, strconv.IntSize, os.Getpid(), uptime)},
		{"Clients", fmt.Sprintf("connected_clients:%d", open)},
		{"Memory", "maxmemory_policy:noeviction"},
		{"Persistence", "loading:0"},
		{"Stats", fmt.Sprintf("total_connections_received:%d", total)},
		{"Replication", "role:master connected_slaves:0"},
		{"Cluster", "cluster_enabled:0"},
	}
	var parts []string
	for _, section := range sections {
		names := []string{strings.ToLower(section.name), "default", "all", "everything"}
		wanted := func(arg string) bool { return slices.Contains(names, keyword(arg)) }
		if len(args) == 0 || slices.ContainsFunc(args, wanted) {
			parts = append(parts, "# "+section.name+"\r\n"+strings.ReplaceAll(section.fields, " ", "\r\n")+"\r\n")
		}
	}
	return resp.Value{Kind: resp.KindVerbatim, Text: "txt:" + strings.Join(parts, "\r\n")}
}
