package doctest

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	// sourcePath is a path in backquotes that starts at one of the checkout's folders.
	sourcePath = regexp.MustCompile("`((?:locks|fsm|fastpath|cluster|rpc|jepsen|cmd|deploy|docs|\\.ci)/[\\w./-]*)`")
	// localLink is a link to a file, to a heading, or to both. One with a scheme has a colon.
	localLink     = regexp.MustCompile(`\]\(([^):#\s]*)(?:#([^)\s]*))?\)`)
	headingLine   = regexp.MustCompile(`(?m)^#+ (.+)$`)
	notInAnAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

// anchors returns the names that GitHub gives to a page's headings.
func anchors(text string) (names []string) {
	for _, b := range parsePage(text).blocks { // a comment in a script is no heading
		text = strings.Replace(text, b.body, "", 1)
	}
	for _, heading := range headingLine.FindAllStringSubmatch(text, -1) {
		name := notInAnAnchor.ReplaceAllString(strings.ToLower(heading[1]), "")
		names = append(names, strings.ReplaceAll(name, " ", "-"))
	}
	return names
}

// brokenReferences returns the source paths and links in a page that lead nowhere.
func brokenReferences(path, text string) (broken []string) {
	for _, source := range sourcePath.FindAllStringSubmatch(text, -1) {
		if _, err := os.Stat(checkout + source[1]); err != nil {
			broken = append(broken, source[1])
		}
	}
	for _, link := range localLink.FindAllStringSubmatch(text, -1) {
		file, anchor, target := link[1], link[2], text
		var err error
		if file != "" {
			file = filepath.Join(filepath.Dir(path), file)
			_, err = os.Stat(file)
			content, _ := os.ReadFile(file) // a folder has no headings
			target = string(content)
		}
		if err != nil || (anchor != "" && !slices.Contains(anchors(target), anchor)) {
			broken = append(broken, strings.Trim(link[0], "]()"))
		}
	}
	return broken
}

func TestEveryPathAndLinkLeadsSomewhere(t *testing.T) {
	t.Parallel()
	for _, path := range manualPages(t) {
		for _, reference := range brokenReferences(path, readText(t, path)) {
			t.Errorf("%s refers to %s, which does not exist", strings.TrimPrefix(path, checkout), reference)
		}
	}
}

func TestABrokenReferenceIsFound(t *testing.T) {
	t.Parallel()
	const text = "# It's `here`, now\n```sh\n# comment\n```\n" +
		"`locks/doc.go`, `rpc/client`, `jobs/backup`, [a](#its-here-now), [b](../deploy), [c](glossary.md#words), " +
		"[d](https://example.com/#x), `locks/gone.go`, [e](gone.md), [f](glossary.md#gone), [g](#comment)"
	require.Equal(t, []string{"locks/gone.go", "gone.md", "glossary.md#gone", "#comment"},
		brokenReferences(checkout+"docs/new.md", text))
}
