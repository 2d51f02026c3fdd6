# Three nodes with mutual TLS on a private network. docs/deployment.md has the steps.

x-image: &image
  image: ${QUORLOCK_IMAGE:-quorlock}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-member: &member
  <<: *image
  networks: [locks]
  # A stopped node's name must fail at once, not be looked up outside.
  dns: 127.0.0.1
  dns_search: .

x-trust: &trust
  QUORLOCK_TLS_CA: /certs/ca.pem
  QUORLOCK_TLS_CRL: /certs/crl.pem

x-node: &node
  <<: *member
  restart: unless-stopped
  stop_grace_period: 20s
  environment:
    <<: *trust
    QUORLOCK_EXPECT: "3"
    QUORLOCK_JOIN: n1:21617,n2:21617,n3:21617
  healthcheck:
    test: [CMD, /quorlock, health]
    interval: 2s
    timeout: 4s
    start_period: 30s

services:
  n1:
    <<: *node
    command: server --id n1 --advertise n1 --cluster-advertise n1 --tls-cert /certs/n1.pem --tls-key /certs/n1-key.pem
    volumes: ["n1:/data", "certs:/certs:ro"]
  n2:
    <<: *node
    command: server --id n2 --advertise n2 --cluster-advertise n2 --tls-cert /certs/n2.pem --tls-key /certs/n2-key.pem
    volumes: ["n2:/data", "certs:/certs:ro"]
  n3:
    <<: *node
    command: server --id n3 --advertise n3 --cluster-advertise n3 --tls-cert /certs/n3.pem --tls-key /certs/n3-key.pem
    volumes: ["n3:/data", "certs:/certs:ro"]

  # Tools, for "docker compose run".
  certs:
    <<: *image
    profiles: [tools]
    network_mode: none
    entrypoint: [/quorlock, certs, --dir, /certs]
    command: --help
    volumes: ["certs:/certs"]
  cli:
    <<: *member
    profiles: [tools]
    command: status
    healthcheck:
      disable: true
    environment:
      <<: *trust
      QUORLOCK_SERVERS: n1,n2,n3
      QUORLOCK_TLS_CERT: /certs/admin.pem
      QUORLOCK_TLS_KEY: /certs/admin-key.pem
    volumes: ["certs:/certs:ro"]

networks:
  locks:
    internal: true

volumes:
  n1:
  n2:
  n3:
  certs:
