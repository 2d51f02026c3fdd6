package logstore

import (
	"reflect"
	"testing"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"github.com/stretchr/testify/require"
)

func TestLibraryHasNoFieldInAnEntryThatTheJournalLacks(t *testing.T) {
	var names []string
	for field := range reflect.TypeFor[raft.Log]().Fields() {
		names = append(names, field.Name)
	}
	require.ElementsMatch(t, []string{"Index", "Term", "Type", "Data", "Extensions", "AppendedAt"}, names,
		"the journal would lose a field: record.go needs a new format")
}

func TestLibraryWordsAMissingKeyAsRaftExpects(t *testing.T) {
	require.EqualError(t, raftboltdb.ErrKeyNotFound, "not found", "Raft compares the text, so Store must translate it")
}
