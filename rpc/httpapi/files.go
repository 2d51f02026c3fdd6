package httpapi

import (
	"embed"
	"path"
)

//go:embed openapi.yaml dashboard
var files embed.FS

// contentTypes does not depend on the host's table of types, as package mime does.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8",
	".svg": "image/svg+xml", ".yaml": "application/yaml",
}

func file(name string) func(*request) error {
	return func(r *request) error {
		content, err := files.ReadFile(name)
		if err == nil {
			r.w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
			_, _ = r.w.Write(content) // a caller that has gone needs no word of it
		}
		return err
	}
}
