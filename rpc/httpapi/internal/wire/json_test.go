package wire

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// TestTextIsLosslessUnlessDecodingReplacesSomething tries every string of four of the pieces.
func TestTextIsLosslessUnlessDecodingReplacesSomething(t *testing.T) {
	pieces := []string{"", "é", "\xff", "ud800", `\\`, `\"`, `\u0041`, `\ud83d`, `\uDBFF`, `\ude00`}
	for n := range 10_000 {
		raw := []byte(`"` + pieces[n%10] + pieces[n/10%10] + pieces[n/100%10] + pieces[n/1000] + `"`)
		var decoded string
		require.NoError(t, json.Unmarshal(raw, &decoded))
		require.Equal(t, !strings.ContainsRune(decoded, '\ufffd'), lossless(raw), "%s", raw)
	}
}
