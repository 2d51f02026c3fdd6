// Package dashboard is the web page that every node serves.
package dashboard

import "embed"

// Files has index.html and all that it loads.
//
//go:embed *.html *.css *.js *.svg
var Files embed.FS
