// Package gatewaytest is what the tests of the front ends share.
package gatewaytest
