package kubetest

// This file stands in for the clients' Service, and for a load balancer in front of it.

import (
	"io"
	"net"
	"net/netip"
	"time"

	"github.com/stretchr/testify/require"
	corev1 "k8s.io/api/core/v1"
)

func (c *cluster) endpoints(service *corev1.Service) (pods []*pod) {
	for i := range c.pods {
		p := c.pods[i].Load()
		if p != nil && (p.ready.Load() || service.Spec.PublishNotReadyAddresses) {
			pods = append(pods, p)
		}
	}
	return pods
}

// balance serves the Service's ports at an address. Each connection goes to the next endpoint.
func (c *cluster) balance(at netip.Addr) {
	for _, port := range c.clients.Spec.Ports {
		listener, err := net.Listen("tcp", netip.AddrPortFrom(at, uint16(port.Port)).String())
		require.NoError(c.t, err)
		c.t.Cleanup(func() { _ = listener.Close() })
		go func() {
			for turn := 0; ; turn++ {
				conn, err := listener.Accept()
				if err != nil {
					return
				}
				if pods := c.endpoints(c.clients); len(pods) > 0 {
					go forward(conn, pods[turn%len(pods)].address(port.TargetPort))
				} else {
					_ = conn.Close()
				}
			}
		}()
	}
}

func forward(client net.Conn, addr string) {
	defer func() { _ = client.Close() }()
	node, err := net.DialTimeout("tcp", addr, 5*time.Second)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(node, client)
		_ = node.Close()
	}()
	_, _ = io.Copy(client, node)
}
