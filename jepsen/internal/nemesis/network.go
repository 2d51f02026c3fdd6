package nemesis

import (
	"slices"

	"github.com/quorlock/quorlock/jepsen/internal/proxy"
	"github.com/quorlock/quorlock/jepsen/internal/rig"
)

// impose keeps rules in force while during runs.
func (s *faultScope) impose(during func(), rules ...proxy.Rule) bool {
	imposed := s.Network.Impose(rules...)
	during()
	hits := imposed.Lift()
	s.note("%d messages affected", hits)
	return hits > 0
}

func cut(a, b []string) []proxy.Rule { return proxy.Between(a, b, proxy.Cut, 0) }

func (s *faultScope) partition(a, b []string) bool {
	s.note("%v cut from %v", a, b)
	return s.impose(s.letLast, cut(a, b)...)
}

// isolate cuts nodes from the others. Clients still reach every node.
func (s *faultScope) isolate(nodes ...*rig.Node) bool {
	return s.partition(names(nodes...), names(s.others(nodes...)...))
}

func cutLeader(s *faultScope) bool   { return s.isolate(s.leader()) }
func cutMinority(s *faultScope) bool { return s.isolate(s.minority()...) }

// splitAround returns the two sides of a partition in which some clients have only the given leader.
func (s *faultScope) splitAround(leader *rig.Node) (with, without []string) {
	some, rest := s.splitClients()
	return append(names(some...), leader.Name), append(names(rest...), names(s.others(leader)...)...)
}

func cutLeaderWithClients(s *faultScope) bool { return s.partition(s.splitAround(s.leader())) }

// cutClients leaves shared-memory clients their rings, and takes their renewals.
func cutClients(s *faultScope) bool {
	some, _ := s.splitClients()
	return s.partition(names(some...), names(s.Nodes()...))
}

func oneWay(s *faultScope) bool {
	node := s.anyNode()
	from, to := names(node), names(s.others(node)...)
	if s.IntN(2) == 0 {
		from, to = to, from
	}
	s.note("nothing gets from %v to %v", from, to)
	return s.impose(s.letLast, proxy.Rule{From: from, To: to, Effect: proxy.Cut})
}

// bridge makes two majorities that share one node, which is not the leader.
func bridge(s *faultScope) bool {
	leader := s.leader()
	nodes := append([]*rig.Node{leader}, s.others(leader)...)
	middle := len(nodes) / 2
	s.note("%s reaches both sides", nodes[middle])
	return s.partition(names(nodes[:middle]...), names(nodes[middle+1:]...))
}

func flap(s *faultScope) bool {
	node := s.anyNode()
	rules, times, hits := cut(names(node), names(s.others(node)...)), 3+s.IntN(4), 0
	for range times {
		imposed := s.Network.Impose(rules...)
		s.sleep(50*ms, 600*ms)
		hits += imposed.Lift()
		s.sleep(20*ms, 200*ms)
	}
	s.note("%s cut off %d times; %d messages affected", node, times, hits)
	return hits > 0
}

func delay(s *faultScope) bool {
	everyone := slices.Concat(names(s.Nodes()...), names(s.Clients...))
	slow, by := shuffled(s.Rand, everyone)[:1+s.IntN(len(everyone))], between(s.Rand, 10*ms, 250*ms).Round(ms)
	s.note("up to %v each way for %v", by, slow)
	return s.impose(s.letLast, proxy.Between(slow, everyone, proxy.Delay, by)...)
}

// dropReplies comes in bursts, so that clients get to send requests between them.
func dropReplies(s *faultScope) bool {
	rule, hits := proxy.Rule{From: names(s.Nodes()...), To: names(s.Clients...), Effect: proxy.DropReplies}, 0
	if s.IntN(3) == 0 {
		rule.To = append(rule.To, rule.From...)
	}
	for range 12 {
		imposed := s.Network.Impose(rule)
		s.sleep(20*ms, 80*ms)
		hits += imposed.Lift()
		s.sleep(50*ms, 200*ms)
	}
	s.note("%d replies to %v dropped, with their connections", hits, rule.To)
	return hits > 0
}
