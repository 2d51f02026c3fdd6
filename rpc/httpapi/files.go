package httpapi

import (
	"embed"
	"path"
)

//go:embed openapi.yaml
var specification embed.FS

// contentTypes does not depend on the host's table of types, as package mime does.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8",
	".svg": "image/svg+xml", ".yaml": "application/yaml",
}

func file(from embed.FS, name string) func(*request) error {
	return func(r *request) error {
		content, err := from.ReadFile(name)
		if err == nil {
			r.w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
			_, _ = r.w.Write(content) // fails only if the caller has gone
		}
		return err
	}
}
