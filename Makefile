DURATION ?= 1m
SEED ?=
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib

.PHONY: build lib install-lib dev test test-short test-api test-upgrade test-browser test-redis lint jepsen jepsen-mutants bench dist test-dist test-manifests test-deploy clean

build:
	CGO_ENABLED=0 go build -o bin/quorlock ./cmd/quorlock

lib:
	deploy/dist-lib.sh lib lib

install-lib:
	deploy/dist-lib.sh "$(LIBDIR)" "$(PREFIX)/include"

dev: build
	bin/quorlock dev

test:
	go test -race -parallel 4 -timeout 10m ./...
	cd cmd/peerbench && go test -race ./...
	@for tool in memccapable memcached yrmcdsd redis-server curl jq promtool nc sqlite3 openssl pkg-config c++ python3; do \
		PATH=$$PATH:/usr/sbin command -v $$tool >/dev/null || echo "Skipped the tests that need $$tool: see .ci/run."; \
	done

# Most of these tests wait more than they compute, so more run at once than there are cores.
test-short:
	go test -short -p 4 -parallel 8 ./...

test-api:
	.ci/compare-api

test-upgrade:
	go run ./cmd/jepsen run --upgrade --duration 35s --seed $(or $(SEED),2) --faults kill-leader,cut-leader,drop-replies,snapshot

test-browser:
	go test -tags browser -run Dashboard ./rpc/httpapi

test-redis:
	cd cmd/redistest && go test -count 1 .

lint:
	go vet -tags browser ./...
	golangci-lint run ./...
	cd cmd/peerbench && go vet ./... && golangci-lint run ./...
	cd cmd/kubetest && go vet ./... && golangci-lint run ./...
	cd cmd/redistest && go vet ./... && golangci-lint run ./... && flake8 --max-line-length 120 testdata
	.ci/lint-lib
	shellcheck --external-sources .ci/run .ci/lint-lib .ci/compare-api deploy/*.sh

jepsen:
	go run ./cmd/jepsen run --duration $(DURATION) $(if $(SEED),--seed $(SEED))

jepsen-mutants:
	go run ./cmd/jepsen mutants

# Where the C library does not build, its row is skipped.
bench: build
	library=$$($(MAKE) -s lib >&2 && echo ../../lib); \
		cd cmd/peerbench && go run . --quorlock ../../bin/quorlock --library "$$library" $(ARGS)

dist:
	deploy/dist.sh

test-dist:
	deploy/test-dist.sh

# Go's test cache does not see a change outside the module.
test-manifests:
	cd cmd/kubetest && go test -count 1 -short .

test-deploy:
	deploy/test-deploy.sh
	cd cmd/kubetest && go test -count 1 -v -run TestLocksOutlast .

clean:
	rm -rf bin lib dist jepsen-runs
