// Package wire is the HTTP API's encoding: strict decoding of JSON bodies and
// URL parameters, the field types that survive JavaScript, and the shape of errors.
package wire
