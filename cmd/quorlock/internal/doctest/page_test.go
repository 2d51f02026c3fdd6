package doctest

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// page is a Markdown file, which remembers the blocks that a test has taken from it.
type page struct {
	text   string
	blocks []*fencedBlock
}

type fencedBlock struct {
	language, body string
	line           int
	excused        bool // by "<!-- not run: why -->" on the line before it
	taken          bool
}

var (
	openingFence = regexp.MustCompile("^\\s*(```+|~~~+) *(\\S*)")
	excuse       = regexp.MustCompile(`^\s*<!-- not run: \S.* -->\s*$`)
)

func parsePage(text string) *page {
	p, lines := &page{text: text}, strings.Split(text, "\n")
	for i := 0; i < len(lines); i++ {
		fence := openingFence.FindStringSubmatch(lines[i])
		if fence == nil {
			continue
		}
		b := &fencedBlock{language: fence[2], line: i + 1, excused: i > 0 && excuse.MatchString(lines[i-1])}
		i++
		for ; i < len(lines) && strings.TrimSpace(lines[i]) != fence[1]; i++ {
			b.body += lines[i] + "\n"
		}
		p.blocks = append(p.blocks, b)
	}
	return p
}

// all takes the blocks in a language that are not excused, as one text.
func (p *page) all(t *testing.T, language string) (text string) {
	t.Helper()
	for _, b := range p.blocks {
		if b.language == language && !b.excused {
			b.taken, text = true, text+b.body
		}
	}
	require.NotEmpty(t, text, "the page has no %s to run", language)
	return text
}

// with takes the first block that has some text in it.
func (p *page) with(t *testing.T, text string) string {
	t.Helper()
	for _, b := range p.blocks {
		if strings.Contains(b.body, text) {
			b.taken = true
			return b.body
		}
	}
	t.Fatalf("the page has no block with %q", text)
	return ""
}

// neglected returns the blocks of commands or code that were neither taken nor excused.
func (p *page) neglected() (blocks []*fencedBlock) {
	for _, b := range p.blocks {
		drawing := b.language == "" && strings.ContainsAny(b.body, "─│")
		if !b.taken && !b.excused && b.language != "text" && !drawing {
			blocks = append(blocks, b)
		}
	}
	return blocks
}

func TestABlockThatNoTestTakesIsFound(t *testing.T) {
	t.Parallel()
	for text, found := range map[string]int{
		"```sh\ntrue\n```":                                    1,
		"```\ntrue\n```":                                      1,
		"~~~ruby\ntrue\n~~~":                                  1,
		"1. Then:\n   ```sh\n   true\n   ```":                 1,
		"```sh\nnever closed":                                 1,
		"<!-- not run: -->\n```sh\ntrue\n```":                 1,
		"<!-- not run: why -->\n```sh\ntrue\n```\n```go\n```": 1,
		"<!-- not run: why -->\n```sh\ntrue\n```":             0,
		"````text\n```sh\ntrue\n```\n````\n```\na ──▶ b\n```": 0,
	} {
		p := parsePage("```sh\ntaken\n```\n" + text)
		require.Equal(t, "taken\n", p.with(t, "taken"))
		require.Len(t, p.neglected(), found, text)
	}
}
