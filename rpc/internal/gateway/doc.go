// Package gateway is what the front ends share. A front end has no lock rules:
// it translates its protocol into calls of the Go client.
package gateway
