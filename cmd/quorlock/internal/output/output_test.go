package output

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestSafeQuotesWhatCouldMislead(t *testing.T) {
	for text, want := range map[string]string{
		"jobs.backup": `jobs.backup`, "größe 2": `größe 2`, `a\n`: `a\n`,
		"a\n": `"a\n"`, `"a\n"`: `"\"a\\n\""`, "a ": `"a "`, "-": `"-"`,
		"\x1b[0m": `"\x1b[0m"`, "\xff": `"\xff"`, "a\u202eb": `"a\u202eb"`, "a\u00a0b": `"a\u00a0b"`,
	} {
		require.Equal(t, want, Safe(text))
	}
}

func TestJSONKeepsNumbersWholeAndControlsInert(t *testing.T) {
	var b strings.Builder
	require.NoError(t, JSON(&b, map[string]Decimal{"\x7f\u009b\U000e0001é": math.MaxUint64}))
	require.Equal(t, `{"\u007f\u009b\udb40\udc01é":"18446744073709551615"}`+"\n", b.String())
}

func TestATableAlignsAndQuotesItsCells(t *testing.T) {
	var b strings.Builder
	table := NewTable(&b, "NAME", "LABEL")
	table.Row("a\tb", "")
	table.Row("-", "x")
	require.NoError(t, table.Flush())
	require.Equal(t, "NAME    LABEL\n"+`"a\tb"  -`+"\n"+`"-"     x`+"\n", b.String())
}

func TestEscapeKeepsOnlyTheControlsItIsGiven(t *testing.T) {
	require.Equal(t, "a\n"+`\r\x1b\xffé`, Escape("a\n\r\x1b\xffé", "\n"))
}

func TestDurationsAreRounded(t *testing.T) {
	for d, want := range map[time.Duration]string{
		0: "0s", 999: "999ns", 12345: "12.3µs", 1_236_000_000: "1.24s", time.Hour + 400*time.Millisecond: "1h0m0s",
	} {
		require.Equal(t, want, Duration(d))
	}
}
