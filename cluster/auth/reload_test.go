package auth_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/auth/ca"
	"github.com/quorlock/quorlock/cluster/testkit"
)

func TestRevocationEndsLinksInBothDirections(t *testing.T) {
	t.Parallel()
	folder := newCA(t)
	n1, n2, n3 := node(t, withList(issue(t, folder, "n1", auth.Node))), node(t, issue(t, folder, "n2", auth.Node)),
		node(t, issue(t, folder, "n3", auth.Node))
	watch(t, n1)
	in, out, bystander := meet(t, n2, n1, clusterPort).admitted(t), meet(t, n1, n2, clusterPort).admitted(t),
		meet(t, n3, n1, clusterPort)

	revoke(t, folder, "n2")
	awaitEnd(t, in.near)
	awaitEnd(t, out.far)
	bystander.admitted(t)
	meet(t, n2, n1, clusterPort).refused(t, "revoked")
	meet(t, n1, n2, clusterPort).refused(t, "revoked")
}

func TestExpiryEndsAConnection(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	t.Parallel()
	folder := newCA(t)
	n := node(t, issue(t, folder, "n1", auth.Node))
	log := watch(t, n)
	brief := issue(t, folder, "brief", auth.Client, func(r *ca.Request) { r.Expires = time.Now().Add(5 * time.Second) })
	awaitEnd(t, meet(t, client(t, brief), n, clientPort).admitted(t).near)
	log.await(t, `"brief" expired at`)
}

func TestRemovingOrNarrowingATokenEndsItsConnections(t *testing.T) {
	t.Parallel()
	path := write(t, threeTokens)
	n := node(t, auth.Config{TokenFile: path})
	log := watch(t, n)
	removed := meet(t, client(t, auth.Config{Token: "admin-secret"}), n, clientPort).admitted(t)
	narrowed := meet(t, client(t, auth.Config{Token: "client-secret"}), n, clientPort).admitted(t)
	kept := meet(t, n, n, clusterPort)

	rewrite(t, path, "client-secret role=client prefix=jobs.\nnode-secret role=node")
	awaitEnd(t, removed.near)
	awaitEnd(t, narrowed.near)
	kept.admitted(t)
	log.await(t, "short enough to guess")
	log.await(t, "ada: wrong token")
	require.NotContains(t, log.String(), "-secret")
}

func TestABadFileKeepsTheOldCredentialAndHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	folder := newCA(t)
	cfg := withList(issue(t, folder, "n1", auth.Node))
	cfg.TokenFile = write(t, threeTokens)
	n, gone := node(t, cfg), client(t, issue(t, folder, "gone", auth.Client))
	log, open := watch(t, n), meet(t, gone, n, clientPort).admitted(t)

	rewrite(t, cfg.CertFile, read(t, cfg.CertFile)[:200])
	rewrite(t, cfg.TokenFile, "")
	revoke(t, folder, "gone")
	awaitEnd(t, open.near)
	log.await(t, "cut short")
	meet(t, client(t, auth.Config{Token: "client-secret", CAFile: cfg.CAFile}), n, clientPort).admitted(t)

	rewrite(t, cfg.CRLFile, "")
	log.await(t, "X509 CRL")
	meet(t, gone, n, clientPort).refused(t, "revoked")
}

func TestAnAuthorityIsReplacedWithoutARestart(t *testing.T) {
	t.Parallel()
	old, next := newCA(t), newCA(t)
	live, user := issue(t, old, "n1", auth.Node), issue(t, old, "ci", auth.Client)
	stale := issue(t, old, "stale", auth.Client)
	n, c, staleClient := node(t, live), client(t, user), client(t, stale)
	watch(t, n)
	open := meet(t, staleClient, n, clientPort).admitted(t)

	for to, from := range map[*auth.Config]auth.Config{&live: issue(t, next, "n1", auth.Node),
		&user: issue(t, next, "renewed", auth.Client)} {
		rewrite(t, to.CAFile, read(t, from.CAFile))
		rewrite(t, to.CertFile, read(t, from.CertFile))
		rewrite(t, to.KeyFile, read(t, from.KeyFile))
	}
	awaitEnd(t, open.near)
	testkit.Eventually(t, "the new certificate is shown", func() bool { return meet(t, c, n, clientPort).who.Name == "renewed" })
}
