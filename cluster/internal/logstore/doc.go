// Package logstore is Raft's log: bolt, with a journal in front of it.
//
// A bolt commit rewrites several pages and syncs twice. So an append goes to
// the journal, in one write and one sync, and bolt takes the journal's entries
// together when it is full. The node's term and vote go the same way.
package logstore
