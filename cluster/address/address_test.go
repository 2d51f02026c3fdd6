package address

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAnAddressIsReadAsGiven(t *testing.T) {
	for text, want := range map[string]string{
		"n1":                      "n1:21616",
		"n1.example.com.:7":       "n1.example.com.:7",
		"app_db-1":                "app_db-1:21616",
		" 10.0.0.1\r\n":           "10.0.0.1:21616",
		`"10.0.0.1:7"`:            "10.0.0.1:7",
		"\ufeffn1":                "n1:21616",
		":7":                      ":7",
		"n1:http":                 "n1:80",
		"::1":                     "[::1]:21616",
		"[::1]":                   "[::1]:21616",
		"[2001:db8::1]:7":         "[2001:db8::1]:7",
		"fe80::1%eth0":            "[fe80::1%eth0]:21616",
		"tcp://n1:7":              "n1:7",
		"HTTP://n1/":              "n1:21616",
		"tcp://[fe80::1%25lo]:7/": "[fe80::1%lo]:7",
	} {
		for _, read := range []func(string, int) (string, error){Listen, Dial} {
			got, err := read(text, ClientPort)
			require.NoError(t, err, text)
			assert.Equal(t, want, got, text)
			again, err := read(got, 1)
			require.NoError(t, err, got)
			assert.Equal(t, got, again)
		}
	}
}

func TestAnAddressThatNobodyCouldDialIsRefused(t *testing.T) {
	for text, reason := range map[string]string{
		"":                        "want one address",
		"a,b":                     "want one address",
		"21616":                   "a port needs its host",
		"n1:":                     "from 1 to 65535",
		"n1:0":                    "from 1 to 65535",
		"n1:65536":                "up to 65535",
		"n1:21616x":               "up to 65535",
		"::1:21616":               "in brackets",
		"n1:7:7":                  "in brackets",
		"10.0.0.256":              "four numbers",
		"10.0.0:7":                "four numbers",
		"10.0.0.0/24":             "no path",
		"http://n1/v1":            "no path",
		"unix:///run/socket":      "no path",
		"tcp://":                  "want a host",
		"tcp://ada:secret@n1":     "no user name",
		"$(POD_NAME).quorlock":    "a DNS name has",
		".quorlock":               "a DNS name has",
		strings.Repeat("a", 64):   "1 to 63",
		strings.Repeat("a.", 128): "at most 253",
		"224.0.0.1":               "one host",
	} {
		_, err := Dial(text, ClientPort)
		require.ErrorContains(t, err, reason, text)
		assert.NotContains(t, err.Error(), "secret")
	}
}

func TestAListenerMayLeaveItsPortToTheSystem(t *testing.T) {
	got, err := Listen(":0", ClientPort)
	require.NoError(t, err)
	assert.Equal(t, ":0", got)
}

func TestAListHasAnySeparators(t *testing.T) {
	got, err := List([]string{"a, b:7;c\r\n::1 a:21617,", "", "\td\n"}, ClusterPort)
	require.NoError(t, err)
	assert.Equal(t, []string{"a:21617", "b:7", "c:21617", "[::1]:21617", "d:21617"}, got)
	_, err = List([]string{"a\nb:x7"}, ClusterPort)
	require.ErrorContains(t, err, `"b:x7"`)
}
