VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
LDFLAGS := -X github.com/titanicmq/titanic/cmd/internal/cmdline.version=$(VERSION)
LINT_VERSION := v2.15.0
NFPM_VERSION := v2.48.0
TOOLS ?= $(CURDIR)/bin
LINT := $(TOOLS)/golangci-lint-$(LINT_VERSION)
NFPM := $(TOOLS)/nfpm-$(NFPM_VERSION)
PREFIX ?= /usr/local
HTTP ?= 127.0.0.1:8555
FUZZTIME ?= 20s

.PHONY: build libzmq static cross run demo tutorial cluster nats-server test test-quick lint api-check api-record soak fuzz bench bench-scale bench-cluster bench-tools install stage uninstall dist tarball clean

build: libzmq
	go build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/...

# This builds both commands without libzmq, for GOOS and GOARCH. They have no CURVE and no pairs of brokers.
STATIC ?= bin/static
static:
	CGO_ENABLED=0 go build -ldflags '$(LDFLAGS)' -o '$(STATIC)/' ./cmd/titanic ./cmd/ticlient

# This checks that the libraries compile for Windows, where the commands do not run.
# make dist compiles everything for macOS and for arm64.
cross:
	CGO_ENABLED=0 GOOS=windows GOARCH=amd64 go build ./tsp ./mdp/... ./curve

libzmq:
	@scripts/install-deps libzmq

run: build
	@echo 'The dashboard is at http://$(HTTP). Try these in another terminal:'
	@echo
	@echo '  bin/ticlient work upper -- tr a-z A-Z &'
	@echo '  bin/ticlient call upper hello'
	@echo '  bin/ticlient submit upper "in no hurry" | bin/ticlient reply --wait'
	@echo '  bin/titanic status'
	@echo
	exec bin/titanic serve --http $(HTTP)

demo: build
	@scripts/demo

tutorial: build
	@scripts/check-tutorial
	@scripts/install-deps pyzmq # for its Python
	@scripts/install-deps curl
	@scripts/check-tutorial docs/recipes.md

cluster: build nats-server
	@scripts/cluster

nats-server:
	go build -o bin/nats-server github.com/nats-io/nats-server/v2

# The simulations have one goroutine, so the race detector would only slow them. lint runs vet.
test: libzmq
	@scripts/install-deps pyzmq
	@scripts/install-deps chromium
	@scripts/install-deps jeromq
	go test -vet=off -count=1 -race -timeout 15m -skip '^TestSim' ./...
	go test -vet=off -run '^TestSim' ./store ./store/internal/ring

# This runs every test that needs no NATS, browser or Java, without the race detector.
# Go reuses the results of unchanged packages. It cannot see what e2e builds, so that always runs.
test-quick: libzmq
	@scripts/install-deps pyzmq
	go test -vet=off -short -p 4 $$(go list ./... | grep -v -e /natsstore -e /e2e)
	go test -vet=off -short -count=1 ./cmd/e2e

lint: libzmq api-check $(LINT)
	go vet ./...
	$(LINT) run
	cd cmd/bench && go vet ./... && $(LINT) run
	cd cmd/apicheck && go vet ./... && $(LINT) run && go test -vet=off ./...

# This fails if the exported API breaks that of the last release, which cmd/apicheck/released.txt lists.
api-check: libzmq
	go run -C cmd/apicheck . -module ../.. released.txt

# Run this at a release and commit the result, so that what the release adds is guarded too.
api-record: api-check
	go run -C cmd/apicheck . -module ../.. -record released.txt

$(LINT):
	GOBIN='$(TOOLS)' go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv $(TOOLS)/golangci-lint $@

soak: libzmq
	go test -v -timeout 2h -run '^TestSim' ./store/internal/ring -soak
	go test -v -timeout 2h -run '^TestKillLoop|^TestClusterUnderFaults|^TestAClientThatReadsLate' ./cmd/e2e -soak

fuzz: libzmq
	@scripts/fuzz $(FUZZTIME)

# These rewrite the figures in docs/. BENCH takes flags, such as -rounds 3.
bench: bench-tools nats-server
	@scripts/install-deps peers
	bin/bench $(BENCH) compare
	bin/bench $(BENCH) queues

bench-scale: bench-tools nats-server
	bin/bench $(BENCH) scale
	bin/bench $(BENCH) stress
	bin/bench $(BENCH) trouble
	bin/bench $(BENCH) stopping
	bin/bench $(BENCH) workflows
	bin/bench $(BENCH) waiting
	bin/bench $(BENCH) -doc docs/transports.md connections
	bin/bench $(BENCH) -doc docs/failover.md failover

bench-cluster: bench-tools
	for suite in cluster cluster-backlog cluster-faults; do bin/bench $(BENCH) -doc docs/cluster.md $$suite || exit; done

bench-tools: build
	go build -C cmd/bench -o ../../bin/bench .

install: build
	@$(MAKE) --no-print-directory stage

BUILT = bin
ROOT = $(DESTDIR)$(PREFIX)
BASH_DIR = $(ROOT)/share/bash-completion/completions
ZSH = $(ROOT)/share/zsh/$(if $(filter /usr,$(PREFIX)),vendor-completions,site-functions)
FISH = $(ROOT)/share/fish/vendor_completions.d
DOC = $(ROOT)/share/doc/titanic

# This copies what is built, so it needs no Go: `make && sudo make stage`.
stage:
	install -d '$(ROOT)/bin' '$(BASH_DIR)' '$(ZSH)' '$(FISH)' '$(DOC)/docs' '$(DOC)/packaging'
	install '$(BUILT)/titanic' '$(BUILT)/ticlient' '$(ROOT)/bin'
	for name in titanic ticlient; do \
		install -m 644 packaging/completions/bash '$(BASH_DIR)'/$$name && \
		install -m 644 packaging/completions/fish '$(FISH)'/$$name.fish || exit; \
	done
	install -m 644 packaging/completions/zsh '$(ZSH)/_titanic'
	install -m 644 README.md CONTRIBUTING.md LICENSE '$(DOC)'
	install -m 644 docs/* '$(DOC)/docs'
	install -m 644 packaging/titanic.service packaging/titanic.env packaging/nats-server.conf '$(DOC)/packaging'

uninstall:
	rm -rf '$(DOC)' '$(ZSH)/_titanic'
	for name in titanic ticlient; do rm -f '$(ROOT)'/bin/$$name '$(BASH_DIR)'/$$name '$(FISH)'/$$name.fish; done

# The package and one tarball hold programs for this machine's system and C library, and
# the other tarballs hold static ones. A Debian version starts with a digit and must
# rise, so without a tag it is the count of commits.
STATIC_PLATFORMS ?= linux-amd64 linux-arm64 darwin-amd64 darwin-arm64
NAME = titanic-$(VERSION)-$(shell go env GOOS)-$(shell go env GOARCH)
DEB_VERSION = $(shell git describe --tags --match 'v[0-9]*' 2>/dev/null | sed 's/^v//; s/-/+/g' | grep . || echo 0.0.$$(git rev-list --count HEAD 2>/dev/null || echo 0))

dist: build $(NFPM)
	rm -rf bin/stage dist && mkdir dist
	$(MAKE) tarball
	for platform in $(STATIC_PLATFORMS); do \
		GOOS=$${platform%-*} GOARCH=$${platform#*-} $(MAKE) static STATIC=bin/stage/$$platform && \
		$(MAKE) tarball BUILT=bin/stage/$$platform NAME=titanic-$(VERSION)-$$platform-static || exit; \
	done
	$(MAKE) stage DESTDIR=bin/stage PREFIX=/usr
	DEB_VERSION=$(DEB_VERSION) GOARCH=$(shell go env GOARCH) LIBC_VERSION=$(lastword $(shell getconf GNU_LIBC_VERSION)) \
		$(NFPM) package --config packaging/nfpm.yaml --packager deb --target dist

tarball:
	$(MAKE) stage DESTDIR=bin/stage PREFIX=/$(NAME)
	tar -C bin/stage --owner=0 --group=0 -czf dist/$(NAME).tar.gz $(NAME)

$(NFPM):
	GOBIN='$(TOOLS)' go install github.com/goreleaser/nfpm/v2/cmd/nfpm@$(NFPM_VERSION)
	mv $(TOOLS)/nfpm $@

clean:
	rm -rf bin dist
