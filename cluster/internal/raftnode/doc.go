// Package raftnode is hashicorp/raft as a node uses it. No other package drives
// the library, and every reliance on its private behaviour at run time is here:
//
//   - storage.go: the order of a vote's writes, entries that a snapshot has
//     superseded, and a failure to save the term.
//   - asyncappend.go: the leader's write, in parallel with replication.
//   - transport.go: heartbeats, back-off, pooled connections and message sizes.
//   - inbound.go: corrections to the requests that this node receives.
//   - progress.go: time-outs on lack of progress.
//   - selfsend.go: messages that the node sends to its own Raft.
//   - configuration.go: a bootstrap that a crash cut short.
//   - compact.go: snapshots by bytes.
//   - commit.go: a leader whose disk hangs.
//   - node.go: futures that hang, and the words of routine errors.
//
// "Around the libraries" in docs/architecture.md lists each, with its upstream issue
// if one is known. The TestLibrary tests, which library_test.go introduces, fail if
// the library stops behaving so: run them after an upgrade.
package raftnode
