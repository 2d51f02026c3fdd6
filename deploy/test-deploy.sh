#!/usr/bin/env bash
# Checks the systemd unit, then follows docs/deployment.md with Docker and Compose: a
# lock held from a fourth container must outlive a leader that is cut off and killed.
set -euo pipefail
cd "$(dirname "$0")/.."
source deploy/page.sh
exec </dev/null # or Compose would ask for a terminal

checkout=$PWD
project=quorlock-test-$$
network=${project}_locks
holder=$project-holder
single=$project-single
work=$(mktemp -d)
unset "${!QUORLOCK_@}"
export QUORLOCK_IMAGE=$project

step() { echo "== $*"; }
fail() {
	echo "test-deploy: $*" >&2
	exit 1
}

compose() { docker compose -p "$project" -f "$checkout/deploy/compose.yaml" "$@"; }
# The page's "docker compose" may be the older docker-compose here.
docker() {
	if [[ $1 == compose && -v compose_tool ]]; then
		command "${compose_tool[@]}" "${@:2}"
	else
		command docker "$@"
	fi
}
quietly() { "$@" >"$work/output" 2>&1 || fail "$* failed: $(cat "$work/output")"; }
container() { compose ps -q "$1"; }

clean_up() {
	local status=$?
	if [[ -v compose_tool ]]; then
		if ((status != 0)); then
			compose logs --no-color --tail 30 || true
			docker logs "$holder" || true
		fi
		docker rm -fv "$holder" "$single" >/dev/null 2>&1 || true
		docker volume rm "$single" >/dev/null 2>&1 || true
		compose down --volumes --timeout 1 >/dev/null 2>&1 || true
		docker rmi "$QUORLOCK_IMAGE" "$QUORLOCK_IMAGE-stage" >/dev/null 2>&1 || true
	fi
	rm -rf "$work"
}
trap clean_up EXIT

# await WHAT COMMAND... repeats a command until it succeeds.
await() {
	local what=$1 deadline=$((SECONDS + 90))
	shift
	until "$@" >"$work/output" 2>&1; do
		((SECONDS < deadline)) || fail "gave up waiting until $what: $(cat "$work/output")"
		sleep 0.5
	done
}

# ask NODE ARGS... runs a client command in a node's container, against that node.
ask() {
	local node=$1
	shift
	docker exec -e QUORLOCK_TLS_CERT=/certs/admin.pem -e QUORLOCK_TLS_KEY=/certs/admin-key.pem "${containers[$node]}" /quorlock "$@"
}
leader_of() { ask "$1" status --json | sed -nE 's/.*"leader": *"([^"]+)".*/\1/p'; }
follows_another() { [[ $(leader_of "$1") =~ ^n[1-3]$ && $(leader_of "$1") != "$2" ]]; }
health_is() { [[ $(docker inspect -f '{{.State.Health.Status}}' "${containers[$1]}") == "$2" ]]; }
all_healthy() { health_is n1 healthy && health_is n2 healthy && health_is n3 healthy; }
read_token() { token=$(ask n1 show job --json | sed -nE 's/.*"token": *"?([0-9]+).*/\1/p') && [[ -n $token ]]; }

still_held() {
	local status=0
	await "$1 validates the token" ask "$1" validate job "$token"
	ask "$1" run -n job -- /quorlock version >"$work/output" 2>&1 || status=$?
	((status == 1)) || fail "another client was not refused the lock (status $status): $(cat "$work/output")"
	[[ $(docker inspect -f '{{.State.Running}}' "$holder") == true ]] || fail "the holder has given up"
}

quietly make build
quorlock=$checkout/bin/quorlock

step "the systemd unit is valid and confined"
if command -v systemd-analyze >/dev/null; then
	sed "s|/usr/bin/quorlock|$quorlock|" deploy/quorlock.service >"$work/quorlock.service"
	quietly systemd-analyze verify "$work/quorlock.service"
	# It only warns of a setting that it does not understand.
	! grep -F quorlock.service "$work/output" || fail "systemd-analyze has complaints"
	quietly systemd-analyze security --offline=true --threshold=25 "$work/quorlock.service"
	tail -n 1 "$work/output"
elif [[ ${CI:-} == true ]]; then
	fail "systemd-analyze is not installed"
else
	echo "skipped: systemd-analyze is not installed"
fi

docker info >/dev/null 2>&1 || fail "no Docker engine answers"
if docker compose version >/dev/null 2>&1; then
	compose_tool=(docker compose)
elif command -v docker-compose >/dev/null; then
	compose_tool=(docker-compose)
else
	fail "Docker Compose is not installed"
fi

step "the image does not run as root, or without credentials"
quietly docker build -f deploy/Dockerfile -t "$QUORLOCK_IMAGE-stage" --target empty bin # named, so that it can be removed
run_block deployment.md 'docker build' '-t quorlock' "-t $QUORLOCK_IMAGE" >/dev/null
[[ $(docker inspect -f '{{.Config.User}}' "$QUORLOCK_IMAGE") == 65532:65532 ]] || fail "the image has the wrong user"
! timeout 60 docker run --rm --network none "$QUORLOCK_IMAGE" >"$work/output" 2>&1 || fail "a node started with no credentials"
grep -q -e --insecure "$work/output" || fail "no word of --insecure: $(cat "$work/output")"

step "one container serves this machine, and keeps its data in the volume"
host=$(loopback_network).1
start_single() {
	run_block deployment.md 'docker run' 127.0.0.1 "$host" '--name quorlock' "--name $single" \
		'-v quorlock:' "-v $single:" ' quorlock server' " $QUORLOCK_IMAGE server" >/dev/null
}
start_single
quietly "$quorlock" counter create stock 7 --servers "$host" --connect-timeout 60
quietly docker rm -fv "$single"
start_single
[[ $("$quorlock" counter get stock --servers "$host" --connect-timeout 60) == 7 ]] || fail "a new container lost the old one's data"
quietly docker rm -fv "$single"

step "three secured nodes become healthy"
cd "$work" # the page's commands leave files behind
ln -s "$checkout/deploy" .
run_block deployment.md 'docker compose up' NAME=quorlock "NAME=$project" >members
grep -Eq '^n[1-3] +leader ' members || fail "the members have no leader: $(cat members)"
declare -A containers=([n1]=$(container n1) [n2]=$(container n2) [n3]=$(container n3))
await "all are healthy" all_healthy
! docker exec "${containers[n1]}" /quorlock status --connect-timeout 1 >/dev/null 2>&1 || fail "a client with no certificate got in"

step "a backup is whole, and an application gets in"
run_block deployment.md 'cli backup'
quietly "$quorlock" restore locks.backup --data-dir unused --dry-run
run_block deployment.md 'certs client app' >/dev/null
quietly docker run --rm --network "$network" --dns 127.0.0.1 --user "$(id -u)" -v "$work:/app:ro" -w /app "$QUORLOCK_IMAGE" \
	run --servers n1,n2,n3 --tls-ca ca.pem --tls-cert app.pem --tls-key app-key.pem app.job -- /quorlock version

step "a fourth container takes a lock"
# The image has no sleep command, and a watch that sees nothing does as well.
ttl=15
quietly compose run -d --name "$holder" cli run --ttl $ttl job -- /quorlock watch nothing
await "the lock is held" read_token

await "there is a leader" follows_another n1 none
leader=$(leader_of n1)
witness=$([[ $leader == n1 ]] && echo n2 || echo n1)

step "$leader, the leader, is cut off"
cut_at=$SECONDS
docker network disconnect "$network" "${containers[$leader]}"
await "another node leads" follows_another "$witness" "$leader"
still_held "$witness"
await "$leader fails its health check" health_is "$leader" unhealthy

step "$leader is killed, and the lock outlives its TTL"
quietly docker kill "${containers[$leader]}"
while ((SECONDS <= cut_at + ttl + 2)); do sleep 1; done
still_held "$witness"

step "$leader comes back from its volume"
docker network connect --alias "$leader" "$network" "${containers[$leader]}"
quietly docker start "${containers[$leader]}"
await "all are healthy" all_healthy
still_held "$leader"

step "the next leader is killed outright"
second=$(leader_of "$leader")
witness=$([[ $second == n1 ]] && echo n2 || echo n1)
quietly docker kill "${containers[$second]}"
await "another node leads" follows_another "$witness" "$second"
still_held "$witness"

step "a node stops cleanly"
quietly docker start "${containers[$second]}"
await "all are healthy" all_healthy
quietly docker stop "${containers[$witness]}"
[[ $(docker inspect -f '{{.State.ExitCode}}' "${containers[$witness]}") == 0 ]] || fail "$witness did not exit 0"
still_held "$second"

echo "test-deploy: ok; token $token was held throughout"
