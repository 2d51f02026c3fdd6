// Package fsm is the committed state of a cluster, and owns its stored format.
//
// It applies batches of records and runs no lock rule, so nodes of different
// versions cannot come to disagree.
package fsm
