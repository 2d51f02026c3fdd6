#!/usr/bin/env bash
# Installs Quorlock away from the checkout, from the .deb and with "go install"
# from a git URL, and has each copy's "quorlock dev" serve a lock to itself and
# to a separate module that imports the client. It runs the programs of docs/c.md
# against the package's C library, through a leader kill. And it follows the systemd
# steps of docs/deployment.md, as far as they go without root and a running systemd.
#
# Everything but Go's own caches goes into one temporary folder. dpkg installs
# under a root of its own there, so the machine gains no package and no service.
set -euo pipefail
cd "$(dirname "$0")/.."
source deploy/page.sh

checkout=$PWD
module=github.com/quorlock/quorlock
version=v0.0.1-test
arch=$(go env GOHOSTARCH)
work=$(mktemp -d)
dev=
turns=
nodes=()
clean_up() {
	trap '' INT TERM
	[[ -z $turns ]] || { kill -KILL "$turns" && wait "$turns"; } || true
	[[ -z $dev ]] || { kill "$dev" && wait "$dev"; } || true
	((${#nodes[@]} == 0)) || { kill "${nodes[@]}" && wait "${nodes[@]}"; } || true
	chmod -R u+w "$work" # Go's module cache is read-only
	rm -rf "$work"
}
trap clean_up EXIT
trap 'exit 1' INT TERM
unset "${!QUORLOCK_@}"

step() { echo "test-dist: $*"; }
fail() { step "FAILED: $*" >&2 && exit 1; }

# serves_a_lock runs the quorlock in a folder, on a loopback address of its own.
serves_a_lock() {
	local PATH=$1:$PATH listen
	listen=$(loopback_network).1:$((10000 + RANDOM % 10000))
	[[ $(quorlock version) == "quorlock $version "* ]] || fail "$1 has $(quorlock version)"
	: >dev.log
	TMPDIR=$work quorlock dev --listen "$listen" >>dev.log 2>&1 &
	dev=$!
	until grep -q 'is ready' dev.log; do
		kill -0 "$dev" 2>/dev/null || fail "quorlock dev ended: $(cat dev.log)" # it does after a minute in vain
		sleep 0.1
	done
	export QUORLOCK_SERVERS=$listen QUORLOCK_CONNECT_TIMEOUT=30
	# shellcheck disable=SC2016 # the inner shell expands it
	quorlock run demo -c 'quorlock validate demo "$QUORLOCK_TOKEN"' || fail "the holder's token was not valid"
	quorlock run demo -c 'quorlock run -n -E 42 demo -- true; test $? = 42' || fail "the lock let two in"
	[[ $("$work/user/user" "$listen") == "token "[1-9]* ]] || fail "the separate module got no lock"
	kill "$dev"
	wait "$dev" || fail "quorlock dev did not stop cleanly: $(cat dev.log)"
	dev=
}

# await_turns waits until the C program's four threads have each had a token above $1.
await_turns() {
	local deadline=$((SECONDS + 60))
	until (($(awk -v floor="$1" '$3 == "begins" && $6 > floor { print $2 }' turns.log | sort -u | wc -l) == 4)); do
		kill -0 "$turns" 2>/dev/null || fail "the C program ended: $(tail -n 5 turns.log)"
		((SECONDS < deadline)) || fail "the C program is stuck: $(tail -n 5 turns.log)"
		sleep 0.1
	done
}

# serves_c runs the programs of docs/c.md with the library and nodes of the package that is installed under $1.
serves_c() {
	local PATH=$1/usr/bin:$PATH network n leader follower libdir
	libdir=$1/usr/lib/$(gcc -print-multiarch)
	[[ -f $libdir/libquorlock.so ]] || fail "the package has no C library"
	local -x PKG_CONFIG_LIBDIR=$libdir/pkgconfig PKG_CONFIG_SYSROOT_DIR=$1 LD_LIBRARY_PATH=$libdir
	network=$(loopback_network)
	for n in 1 2 3; do
		quorlock server --id "$n" --data-dir "node$n" --listen "$network.$n:21616" --cluster-listen "$network.$n:21617" \
			--http "$network.$n:21618" --join "$network.1,$network.2,$network.3" --expect 3 >"node$n.log" 2>&1 &
		nodes[n]=$!
	done
	quorlock run --servers "$network.1" ready -- true || fail "$(cat node?.log)"
	leader=$(quorlock status --servers "$network.1" --json | jq -er .leader)
	follower=$network.$((leader % 3 + 1))

	page_block c.md 'import ctypes' 127.0.0.1:21616 "$follower" >example.py
	[[ $(python3 example.py) == "my token is "[1-9]* ]] || fail "Python got no lock"

	page_block c.md 'int main(' >turns.c
	: >turns.log
	run_block c.md 'pkg-config --cflags' 127.0.0.1:21616 "$network.$leader" ./turns 'exec ./turns' >>turns.log 2>&1 &
	turns=$!
	await_turns 0
	kill -KILL "${nodes[leader]}"
	wait "${nodes[leader]}" 2>/dev/null || true
	unset "nodes[leader]"
	await_turns "$(quorlock run --servers "$follower" after -- printenv QUORLOCK_TOKEN)"
	kill "$turns"
	wait "$turns" || fail "the C program failed: $(tail -n 5 turns.log)"
	turns=
	awk 'NR % 2 ? $3 != "begins" || $6 <= token : $0 != "thread " thread " ends" { print NR ": " $0; exit 1 }
		NR % 2 { thread = $2; token = $6 }' turns.log || fail "two threads had the lock at once, or a token did not rise"
	kill "${nodes[@]}"
	wait "${nodes[@]}"
	nodes=()
}

# sudo stands in for the real one in the page's commands, on a host that is the folder $host.
sudo() {
	local words=("${@/#\//$host/}")
	case $1 in
	useradd) [[ ${*: -1} == "$(setting User)" ]] || fail "the unit does not run as ${*: -1}" ;;
	install) "${words[@]/#"$(setting User)"/$(id -un)}" ;;
	tee) "${words[@]}" >/dev/null ;;
	systemctl)
		[[ $* == "systemctl enable --now --no-block "* && -f $host/etc/systemd/system/${*: -1}.service ]] || fail "cannot $*"
		start_service
		;;
	*) fail "no stand-in for sudo $1" ;;
	esac
}

setting() { sed -n "s/^$1=-\?//p" "$checkout/deploy/quorlock.service"; }

# start_service runs the unit's command with the unit's variables.
start_service() {
	local variables words
	read -ra variables <<<"$(setting Environment | sed "s|%l|${host##*/}|; s|%S|$host/var/lib|")"
	mapfile -t -O ${#variables[@]} variables < <(sed "s|=/|=$host/|" "$host$(setting EnvironmentFile)")
	read -ra words <<<"$(setting ExecStart)"
	env "${variables[@]}" "$host${words[0]}" "${words[@]:1}" >"$host/log" 2>&1 &
	nodes+=($!)
}

step "three hosts follow the page's systemd steps"
network=$(loopback_network)
for N in 1 2 3; do
	host=$work/host$N
	mkdir -p "$host"/{usr/bin,etc/systemd/system}
	cd "$checkout"
	run_block deployment.md 'sudo install bin/quorlock' >/dev/null
	cd "$work"
	[[ -f tokens ]] || "$host/usr/bin/quorlock" tokens add nodes --role node >/dev/null
	run_block deployment.md 'sudo systemctl enable' 10.0.0. "$network."
done
for N in 1 2 3; do
	"$host/usr/bin/quorlock" status --servers "$network.$N" --token-file tokens --connect-timeout 30 >/dev/null || fail "$(cat host*/log)"
done
"$host/usr/bin/quorlock" members --servers "$network.1" --token-file tokens >members.txt
[[ $(grep -cE '^host[1-3] +(leader|voter) ' members.txt) == 3 ]] || fail "the hosts did not make one cluster: $(cat members.txt host*/log)"
for N in 1 2 3; do
	curl -fsS --noproxy '*' -H "Authorization: Bearer $(awk '!/^#/ { print $1; exit }' tokens)" "$network.$N:21618/metrics" >metrics.txt
	grep -q '^quorlock_health{condition="ok"} 1' metrics.txt || fail "host $N cannot be scraped, or is not healthy"
done
kill "${nodes[@]}"
wait "${nodes[@]}"
nodes=()
cd "$checkout"

step "building the release"
VERSION=$version PLATFORMS=${PLATFORMS:-linux/$arch} DIST=$work/dist deploy/dist.sh >/dev/null
(cd "$work/dist" && sha256sum --check --quiet SHA256SUMS)
if ldd "$work/dist/quorlock-linux-$arch" >/dev/null 2>&1; then
	fail "the binary is not static"
fi
if [[ ${PLATFORMS:-} != *darwin* ]]; then
	GOOS=darwin GOARCH=arm64 CGO_ENABLED=0 go build -trimpath -o /dev/null ./cmd/quorlock
fi

step "publishing the working tree at a git URL"
git init -q "$work/origin"
git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -T - -c | tar -x -C "$work/origin"
export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_SYSTEM=/dev/null GIT_ALLOW_PROTOCOL=file
export GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0=url.file://$work/origin.insteadOf GIT_CONFIG_VALUE_0=https://$module
git -C "$work/origin" add --all
git -C "$work/origin" -c user.name=test -c user.email= commit -qm test
git -C "$work/origin" tag "$version"

# A module cache of its own keeps the test's version out of the real one, which
# still supplies the dependencies.
GOPROXY=file://$(go env GOMODCACHE)/cache/download,$(go env GOPROXY)
export GOPROXY GOPRIVATE=$module GONOPROXY=$module GONOSUMDB=$module GOPATH=$work/go GOMODCACHE=$work/go/mod GOBIN=$work/go/bin
export GOFLAGS=-trimpath GOWORK=off CGO_ENABLED=0

step "importing the client into a separate module"
mkdir "$work/user"
cd "$work/user"
cat >main.go <<END
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"$module/rpc/client"
)

func main() {
	ctx := context.Background()
	c, err := client.Dial(ctx, client.Config{Servers: os.Args[1:]})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	hold, err := c.Lock(ctx, "demo")
	if err != nil {
		log.Fatal(err)
	}
	if err := hold.Unlock(ctx); err != nil {
		log.Fatal(err)
	}
	fmt.Println("token", hold.Token())
}
END
go mod init user 2>/dev/null
go get "$module/rpc/client@$version"
go build -o user .
if go version -m user | grep -E 'raft|bolt|memberlist'; then
	fail "the client links a node's libraries"
fi
cd "$work"

step "go install"
go install "$module/cmd/quorlock@$version"
serves_a_lock "$GOBIN"

step "dpkg --install"
root=$work/root
mkdir -p "$root"/var/lib/dpkg/{info,updates}
touch "$root/var/lib/dpkg/status"
dpkg_there() { PATH=$PATH:/usr/sbin:/sbin dpkg --root="$root" --log="$work/dpkg.log" --force-not-root --force-script-chrootless "$@" >/dev/null; }
dpkg_there --install "$work"/dist/quorlock_*_"$arch".deb
program=$(sed -n 's/^ExecStart=\([^ ]*\).*/\1/p' "$root/usr/lib/systemd/system/quorlock.service")
[[ -f $root$program && -x $root$program ]] || fail "the unit starts $program, which the package lacks"
bash -ec 'source "$1"; complete -p quorlock >/dev/null' - "$root/usr/share/bash-completion/completions/quorlock"
serves_a_lock "$root/usr/bin"
step "C and Python lock with the package's library"
serves_c "$root"
dpkg_there --purge quorlock
[[ ! -e $root/usr ]] || fail "the package left files behind"

step ok
