// Package cluster is one node of a cluster. To embed a node that clients can
// reach, use package rpc/server.
//
// This package is configuration, wiring and the public methods. The work is done
// by the packages under internal, none of which refers back to the node. Each
// imports only those above it:
//
//	wait, logging, timing  signals, quiet logs, and the shared time-outs
//	fsync                  syncing files
//	identity, logstore     who this node is and where the others are; the Raft log on disk
//	datadir, recovery      the data folder; backups, and the state after a rescue
//	peernet                the cluster port, and calls between nodes
//	gossip                 memberlist
//	raftnode               hashicorp/raft, with its work-arounds
//	readindex              linearizable reads on any node
//	failover               failure detection and early elections
//	leader                 the leader's epochs, and the sessions attached to them
//	membership             bootstrap, joining, and operators' changes
//
// A node has one context. It ends when the node is closed or fails, and that stops
// every goroutine. Node.run lists those that last for the node's life, and
// Node.beginLeadership those that last for one leader's term.
package cluster
