package devcluster

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestTheNodesHaveTheDocumentedPorts(t *testing.T) {
	d := devCluster{Options: Options{First: netip.MustParseAddrPort("127.0.0.1:21616")}}
	require.Equal(t, []string{"127.0.0.1:21616", "127.0.0.1:21626", "127.0.0.1:21636"}, d.addrsOfKind(clientPort))
	require.Equal(t, [...]string{"127.0.0.1:21636", "127.0.0.1:21637", "127.0.0.1:21638"}, d.addrs(2))
}

func TestAClusterFitsOnlyOnLoopbackWithRoomForItsPorts(t *testing.T) {
	for addr, want := range map[string]bool{
		"127.0.0.1:65513": true, "[::1]:1024": true,
		"127.0.0.1:65514": false, "127.0.0.1:0": false, "0.0.0.0:21616": false,
	} {
		require.Equal(t, want, FitsAt(netip.MustParseAddrPort(addr)), addr)
	}
}
