VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo unknown)
LDFLAGS := -X github.com/titanicmq/titanic/internal/cmdline.version=$(VERSION)
LINT_VERSION := v2.15.0
LINT := bin/golangci-lint-$(LINT_VERSION)
FUZZTIME ?= 20s

.PHONY: build libzmq run demo test lint soak fuzz bench bench-scale bench-tools clean

build: libzmq
	go build -ldflags '$(LDFLAGS)' -o bin/ ./cmd/...

libzmq:
	@scripts/install-deps libzmq

run: build
	@echo 'Try these in another terminal:'
	@echo
	@echo '  bin/ticlient work upper -- tr a-z A-Z &'
	@echo '  bin/ticlient call upper hello'
	@echo '  bin/ticlient submit upper "in no hurry" | bin/ticlient reply --wait'
	@echo
	exec bin/titanic serve

demo: build
	@scripts/demo

# The simulations have one goroutine, so the race detector would only slow them.
test: libzmq
	@scripts/install-deps pyzmq
	go test -count=1 -race -skip '^TestSim' ./...
	go test -run '^TestSim' ./store

lint: libzmq $(LINT)
	go vet ./...
	$(LINT) run
	cd bench && go vet ./... && ../$(LINT) run

$(LINT):
	GOBIN='$(CURDIR)/bin' go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv bin/golangci-lint $@

soak: libzmq
	go test -v -timeout 2h -run '^TestSim' ./store -soak
	go test -v -timeout 2h -run '^TestKillLoop' ./e2e -soak

fuzz: libzmq
	@scripts/fuzz $(FUZZTIME)

# These rewrite the figures in docs/performance.md. BENCH takes flags, such as -rounds 3.
bench: bench-tools
	@scripts/install-deps peers
	go build -C bench -o ../bin/nats-server github.com/nats-io/nats-server/v2
	bin/bench $(BENCH) compare

bench-scale: bench-tools
	bin/bench $(BENCH) scale
	bin/bench $(BENCH) stress

bench-tools: build
	go build -C bench -o ../bin/bench .

clean:
	rm -rf bin
