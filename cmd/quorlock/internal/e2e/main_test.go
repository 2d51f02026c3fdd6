// Package e2e tests quorlock as its users run it: as processes, over real sockets.
package e2e

import (
	"testing"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }
