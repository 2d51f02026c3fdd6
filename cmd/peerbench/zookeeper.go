package main

import (
	"context"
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
)

const zookeeperJar = "/usr/share/java/zookeeper.jar"

// zookeeper is three nodes with real fsyncs. Clients go straight to the leader.
type zookeeper struct {
	processes
	leader string
}

func startZookeeper(ctx context.Context, dir string) (z zookeeper, err error) {
	java, err := exec.LookPath("java")
	if _, missing := os.Stat(zookeeperJar); err != nil || missing != nil {
		return z, notInstalled("zookeeper")
	}
	var members string
	for i := range 3 {
		members += fmt.Sprintf("server.%d=%s:%d\n", i+1, loopback(freePort()), freePort())
	}
	var addrs []string
	for i := range 3 {
		name, port := fmt.Sprintf("zookeeper-%d", i+1), freePort()
		data := filepath.Join(dir, name)
		config := fmt.Sprintf("tickTime=2000\ninitLimit=10\nsyncLimit=5\nmaxClientCnxns=0\nadmin.enableServer=false\n"+
			"dataDir=%s\nclientPortAddress=127.0.0.1\nclientPort=%d\n%s", data, port, members)
		if err := errors.Join(os.Mkdir(data, 0o700),
			os.WriteFile(filepath.Join(data, "myid"), fmt.Append(nil, i+1), 0o600),
			os.WriteFile(filepath.Join(data, "zoo.cfg"), []byte(config), 0o600)); err != nil {
			return z, err
		}
		p, err := spawn(dir, name, java, "-cp", zookeeperJar, "org.apache.zookeeper.server.quorum.QuorumPeerMain",
			filepath.Join(data, "zoo.cfg"))
		z.processes, addrs = append(z.processes, p), append(addrs, loopback(port))
		if err != nil {
			return z, err
		}
	}
	err = eventually(ctx, func(context.Context) error {
		for _, addr := range addrs {
			if mode := zookeeperMode(addr); mode == "" {
				return errors.New("ZooKeeper is not serving")
			} else if mode == "leader" {
				z.leader = addr
			}
		}
		return nil
	})
	return z, err
}

func zookeeperMode(addr string) string {
	conn, err := net.DialTimeout("tcp", addr, time.Second)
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

func (zookeeper) label() string     { return "ZooKeeper" }
func (zookeeper) guarantee() string { return "durable" }

// warmUp gives the JVMs time to compile.
func (zookeeper) warmUp() time.Duration { return 20 * time.Second }

func (z zookeeper) connect(context.Context) (connection, error) {
	c, _, err := zk.Connect([]string{z.leader}, 10*time.Second, zk.WithLogger(log.New(io.Discard, "", 0)))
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
