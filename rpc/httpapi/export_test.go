package httpapi

// Routes returns the method and path of every route that openapi.yaml must describe.
func Routes() (all []string) {
	for _, rt := range (&api{requests: newRequestCounter()}).routes() {
		all = append(all, rt.method+" "+rt.path)
	}
	return all
}
