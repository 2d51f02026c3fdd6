package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/quorlock/quorlock/cluster/auth"
)

const (
	zookeeperJar = "/usr/share/java/zookeeper.jar"
	// Debian's jar leaves out the parts of Netty that only TLS needs.
	zookeeperClassPath = zookeeperJar + ":/usr/share/java/netty-codec.jar:/usr/share/java/netty-resolver.jar"
)

// zookeeperWarmUp gives the JVMs time to compile.
const zookeeperWarmUp = 20 * time.Second

// zookeeper is three nodes on one host, with real fsyncs. Clients go straight to the leader.
type zookeeper struct {
	leader string
	tls    *tls.Config // nil for none
}

func startZookeeper(ctx context.Context, s site, c credentials) (z zookeeper, err error) {
	java, err := exec.LookPath("java")
	if _, missing := os.Stat(zookeeperJar); err != nil || missing != nil {
		return z, notInstalled("zookeeper")
	}
	if z.tls, err = clientTLS(c.admin); err != nil {
		return z, err
	}
	var members string
	for i := range 3 {
		members += fmt.Sprintf("server.%d=%s:%d\n", i+1, loopback(freePort()), freePort())
	}
	var addrs []string
	for i := range 3 {
		name, port := fmt.Sprintf("zookeeper-%d", i+1), freePort()
		config, err := configureZookeeper(filepath.Join(s.dir, name), i+1, port, members, c.nodes[i])
		if err == nil {
			_, err = s.spawn(name, java, "-cp", zookeeperClassPath,
				"org.apache.zookeeper.server.quorum.QuorumPeerMain", config)
		}
		if err != nil {
			return z, err
		}
		addrs = append(addrs, loopback(port))
	}
	err = eventually(ctx, func(context.Context) error {
		for _, addr := range addrs {
			if mode := z.mode(addr); mode == "" {
				return errors.New("ZooKeeper is not serving")
			} else if mode == "leader" {
				z.leader = addr
			}
		}
		return nil
	})
	if err != nil {
		return z, err
	}
	return z, z.warmUp(ctx)
}

// configureZookeeper makes a node's data folder, and returns its configuration file. A
// node with a certificate demands one of clients and of peers.
func configureZookeeper(data string, id, port int, members string, node auth.Config) (string, error) {
	if err := os.Mkdir(data, 0o700); err != nil {
		return "", err
	}
	config := "tickTime=2000\ninitLimit=10\nsyncLimit=5\nmaxClientCnxns=0\nadmin.enableServer=false\n" +
		"dataDir=" + data + "\n" + members
	if node.CertFile == "" {
		config += fmt.Sprintf("clientPortAddress=127.0.0.1\nclientPort=%d\n", port)
	} else {
		keyStore := filepath.Join(data, "keystore.pem")
		key, err1 := os.ReadFile(node.KeyFile)
		certificate, err2 := os.ReadFile(node.CertFile)
		if err := errors.Join(err1, err2, os.WriteFile(keyStore, append(key, certificate...), 0o600)); err != nil {
			return "", err
		}
		config += fmt.Sprintf("secureClientPortAddress=127.0.0.1\nsecureClientPort=%d\nsslQuorum=true\n"+
			"serverCnxnFactory=org.apache.zookeeper.server.NettyServerCnxnFactory\n", port)
		for _, prefix := range []string{"ssl", "ssl.quorum"} {
			config += fmt.Sprintf("%[1]s.keyStore.location=%s\n%[1]s.trustStore.location=%[3]s\n", prefix, keyStore, node.CAFile)
		}
	}
	file := filepath.Join(data, "zoo.cfg")
	return file, errors.Join(os.WriteFile(filepath.Join(data, "myid"), fmt.Append(nil, id), 0o600),
		os.WriteFile(file, []byte(config), 0o600))
}

func (z zookeeper) dial(network, addr string, timeout time.Duration) (net.Conn, error) {
	if z.tls == nil {
		return net.DialTimeout(network, addr, timeout)
	}
	// The client allows a second, which is too little for a handshake with a cold JVM.
	return tls.DialWithDialer(&net.Dialer{Timeout: max(timeout, 10*time.Second)}, network, addr, z.tls)
}

func (z zookeeper) mode(addr string) string {
	conn, err := z.dial("tcp", addr, time.Second)
	if err != nil {
		return ""
	}
	defer func() { _ = conn.Close() }()
	_ = conn.SetDeadline(time.Now().Add(time.Second))
	_, _ = io.WriteString(conn, "srvr")
	answer, _ := io.ReadAll(conn)
	_, mode, _ := strings.Cut(string(answer), "Mode: ")
	mode, _, _ = strings.Cut(mode, "\n")
	return mode
}

func (z zookeeper) warmUp(ctx context.Context) error {
	fmt.Fprintln(os.Stderr, "warming up ZooKeeper")
	steps, done, err := many.connect(ctx, z)
	defer done()
	if err == nil {
		_, err = drive(ctx, steps, zookeeperWarmUp, new(histogram))
	}
	return err
}

func (z zookeeper) label() string   { return "ZooKeeper, " + wire(z.tls != nil) }
func (zookeeper) guarantee() string { return "durable" }

// connect waits for the session. Many handshakes at once would keep a cold JVM from its heartbeats.
func (z zookeeper) connect(ctx context.Context) (connection, error) {
	c, _, err := zk.Connect([]string{z.leader}, 30*time.Second, zk.WithDialer(z.dial),
		zk.WithLogger(log.New(io.Discard, "", 0)))
	if err != nil {
		return nil, err
	}
	err = eventually(ctx, func(context.Context) error {
		_, _, err := c.Exists("/")
		return err
	})
	if err != nil {
		c.Close()
	}
	return zookeeperConn{c}, err
}

type zookeeperConn struct{ *zk.Conn }

func (c zookeeperConn) close() { c.Close() }

func (c zookeeperConn) locker(key string) func(context.Context, func()) error {
	lock := zk.NewLock(c.Conn, "/"+key, zk.WorldACL(zk.PermAll))
	return func(_ context.Context, critical func()) error {
		if err := lock.Lock(); err != nil {
			return err
		}
		critical()
		return lock.Unlock()
	}
}
