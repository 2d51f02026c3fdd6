// Package fastpath is the command channel between a client and the leader.
//
// It follows the shape of RDMA: a client posts fixed-size verbs to a queue
// pair and reads fixed-size completions from it. The pair is carried by two
// rings in shared memory or by a TCP stream. Names, values and other rare
// fields follow their verb as a payload; a lock and an unlock need none.
package fastpath
