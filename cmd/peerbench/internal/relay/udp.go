package relay

import (
	"bytes"
	"net"
)

// ServeUDP forwards the socket's datagrams to target, until it is closed. It carries no
// replies: gossip sends those to the address that the other node advertises.
func (l *Link) ServeUDP(socket *net.UDPConn, target *net.UDPAddr) error {
	buf := make([]byte, readSize)
	for {
		n, from, err := socket.ReadFromUDP(buf)
		if err != nil {
			return err
		}
		if from.Port == target.Port && from.IP.Equal(target.IP) {
			continue // a reply would go back to its sender
		}
		datagram := bytes.Clone(buf[:n])
		l.send(func() { _, _ = socket.WriteToUDP(datagram, target) })
	}
}
