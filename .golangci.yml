version: "2"
run:
  build-tags: [browser]
linters:
  default: standard
  enable: [bodyclose, copyloopvar, depguard, durationcheck, errorlint, forbidigo, misspell, nolintlint, unconvert,
    usestdlibvars]
  settings:
    # docs/CONTRIBUTING.md explains these rules.
    depguard:
      rules:
        # The order of the folders. Each rule lists those that may import one.
        fsm:
          files: [$all, "!${config-path}/{fsm,fastpath,cluster,rpc,jepsen,cmd}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/fsm, desc: &folders a folder imports only those before it}]
        fastpath:
          files: [$all, "!${config-path}/{fastpath,cluster,rpc,jepsen,cmd}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/fastpath, desc: *folders}]
        cluster:
          files: [$all, "!${config-path}/{cluster,rpc,jepsen,cmd}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/cluster, desc: *folders}]
          list-mode: lax
          allow: [github.com/quorlock/quorlock/cluster/testkit] # for any folder's tests
        rpc:
          files: [$all, "!${config-path}/{rpc,jepsen,cmd}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/rpc, desc: *folders}]
        jepsen:
          files: [$all, "!${config-path}/{jepsen,cmd}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/jepsen, desc: *folders}]
        cmd:
          files: [$all, "!${config-path}/cmd/**"]
          deny: [{pkg: github.com/quorlock/quorlock/cmd, desc: *folders}]

        libraries:
          files: [$all, "!${config-path}/cluster/**"]
          deny:
            - {pkg: github.com/hashicorp/raft, desc: &libraries "only cluster imports Raft, bolt and memberlist"}
            - {pkg: github.com/hashicorp/memberlist, desc: *libraries}
            - {pkg: go.etcd.io/bbolt, desc: *libraries}
            - {pkg: github.com/boltdb/bolt, desc: *libraries}

        pure-core:
          files: ["${config-path}/{locks,cluster/term,rpc/session}/**", "!$test"]
          list-mode: strict
          allow: [bytes, cmp, container/, crypto/subtle, encoding/binary, errors, fmt, iter, maps, math$, math/bits,
            slices, strconv, strings, time, unicode, github.com/quorlock/quorlock/locks,
            github.com/quorlock/quorlock/fsm, github.com/quorlock/quorlock/fastpath]

        # The order within cluster/internal. Each rule lists the packages there that may import one.
        identity:
          files: [&internal "${config-path}/cluster/internal/**", "!$test",
            "!**/internal/{identity,datadir,recovery,peernet,gossip,raftnode,readindex,failover,leader,membership}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/cluster/internal/identity, desc: &order it comes later in the order}]
        logstore:
          files: [*internal, "!$test",
            "!**/internal/{logstore,datadir,recovery,peernet,gossip,raftnode,readindex,failover,leader,membership}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/cluster/internal/logstore, desc: *order}]
        datadir:
          files: [*internal, "!$test",
            "!**/internal/{datadir,peernet,gossip,raftnode,readindex,failover,leader,membership}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/cluster/internal/datadir, desc: *order}]
        recovery:
          files: [*internal, "!$test",
            "!**/internal/{recovery,peernet,gossip,raftnode,readindex,failover,leader,membership}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/cluster/internal/recovery, desc: *order}]
        peernet:
          files: [*internal, "!$test",
            "!**/internal/{peernet,gossip,raftnode,readindex,failover,leader,membership}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/cluster/internal/peernet, desc: *order}]
        gossip:
          files: [*internal, "!$test", "!**/internal/{gossip,raftnode,readindex,failover,leader,membership}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/cluster/internal/gossip, desc: *order}]
        raftnode:
          files: [*internal, "!$test", "!**/internal/{raftnode,readindex,failover,leader,membership}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/cluster/internal/raftnode, desc: *order}]
        readindex:
          files: [*internal, "!$test", "!**/internal/{readindex,failover,leader,membership}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/cluster/internal/readindex, desc: *order}]
        failover:
          files: [*internal, "!$test", "!**/internal/{failover,leader,membership}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/cluster/internal/failover, desc: *order}]
        leader:
          files: [*internal, "!$test", "!**/internal/{leader,membership}/**"]
          deny: [{pkg: github.com/quorlock/quorlock/cluster/internal/leader, desc: *order}]
        membership:
          files: [*internal, "!$test", "!**/internal/membership/**"]
          deny: [{pkg: github.com/quorlock/quorlock/cluster/internal/membership, desc: *order}]
    errcheck:
      exclude-functions: [fmt.Fprint, fmt.Fprintf, fmt.Fprintln]
    forbidigo:
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)$
          msg: the pure core is given the time, and reads no clock
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      - {linters: [forbidigo], path-except: ^(locks|cluster/term|rpc/session)/}
      - {linters: [forbidigo], path: _test\.go$}
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
