package peernet

import (
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheAdvertisedAddressCanBeDialled(t *testing.T) {
	t.Parallel()
	bound := &net.TCPAddr{IP: net.IPv4(10, 0, 0, 1), Port: 7}
	for asked, want := range map[string]string{
		"": "10.0.0.1:7", ":8": "10.0.0.1:8", "n1": "n1:7", "[::1]": "[::1]:7", "tcp://n1:8": "n1:8",
	} {
		got, err := Advertised(asked, bound)
		require.NoError(t, err, asked)
		assert.Equal(t, want, got)
	}
	for _, asked := range []string{"0.0.0.0", "[::]:8", "n1:0"} {
		_, err := Advertised(asked, bound)
		assert.ErrorContains(t, err, "nobody can connect", asked)
	}
}
