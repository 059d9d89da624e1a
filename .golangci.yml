version: "2"
run:
  timeout: 10m
linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usetesting
    - wastedassign
  settings:
    # Imports run down the layers of docs/architecture.md, and never up. Each rule
    # lists what a layer may import from this module. Tests may import any layer.
    depguard:
      rules:
        server:
          list-mode: lax
          files: ["${config-path}/tsp/server/**", "${config-path}/tsp/internal/**", "!$test"]
          allow:
            - github.com/titanicmq/titanic/tsp
            - github.com/titanicmq/titanic/mdp$
            - github.com/titanicmq/titanic/mdp/broker$
            - github.com/titanicmq/titanic/store$
            - github.com/titanicmq/titanic/store/job
            - github.com/titanicmq/titanic/curve
            - github.com/titanicmq/titanic/internal/
          deny:
            - {pkg: github.com/titanicmq/titanic/, desc: "the server reaches a store only through package store and the model"}
        server-parts:
          files: ["${config-path}/tsp/internal/**", "!$test"]
          deny:
            - {pkg: github.com/titanicmq/titanic/tsp/server, desc: "the services and the dispatcher lie below the server"}
            - {pkg: github.com/titanicmq/titanic/mdp, desc: "the services and the dispatcher use no socket"}
        jobview:
          list-mode: lax
          files: ["${config-path}/internal/jobview/**"]
          allow:
            - github.com/titanicmq/titanic/tsp$
            - github.com/titanicmq/titanic/store/job
          deny:
            - {pkg: github.com/titanicmq/titanic/, desc: "jobview only joins the client's types to the model"}
        client:
          list-mode: lax
          files: ["${config-path}/tsp/*.go", "!$test"]
          allow:
            - github.com/titanicmq/titanic/mdp$
            - github.com/titanicmq/titanic/curve
            - github.com/titanicmq/titanic/internal/
          deny:
            - {pkg: github.com/titanicmq/titanic/, desc: "the client links no server, broker or store"}
        broker:
          list-mode: lax
          files: ["${config-path}/mdp/broker/**", "!$test"]
          allow:
            - github.com/titanicmq/titanic/mdp
            - github.com/titanicmq/titanic/curve
            - github.com/titanicmq/titanic/internal/
          deny:
            - {pkg: github.com/titanicmq/titanic/, desc: "the broker lies below Titanic and its stores"}
        routing:
          list-mode: lax
          files: ["${config-path}/mdp/broker/internal/routing/**", "!$test"]
          allow:
            - github.com/titanicmq/titanic/mdp/internal/parts
            - github.com/titanicmq/titanic/curve
            - github.com/titanicmq/titanic/internal/deadline
            - github.com/titanicmq/titanic/internal/delivery
            - github.com/titanicmq/titanic/internal/frame
            - github.com/titanicmq/titanic/internal/policy$
            - github.com/titanicmq/titanic/internal/transport$
          deny:
            - {pkg: github.com/titanicmq/titanic/, desc: "the routing core knows no wire format, no socket and nothing of Titanic"}
        mdp:
          list-mode: lax
          files: ["${config-path}/mdp/*.go", "${config-path}/mdp/internal/**", "!$test"]
          allow:
            - github.com/titanicmq/titanic/mdp/internal/
            - github.com/titanicmq/titanic/curve
            - github.com/titanicmq/titanic/internal/
          deny:
            - {pkg: github.com/titanicmq/titanic/, desc: "the client and the worker lie below the broker"}
        natsstore:
          list-mode: lax
          files: ["${config-path}/store/natsstore/**", "!$test"]
          allow:
            - github.com/titanicmq/titanic/store/job
            - github.com/titanicmq/titanic/store/internal/archive
            - github.com/titanicmq/titanic/internal/
          deny:
            - {pkg: github.com/titanicmq/titanic/, desc: "natsstore imports the model, and so links no bbolt"}
        store:
          list-mode: lax
          files: ["${config-path}/store/*.go", "${config-path}/store/storetest/**", "!$test"]
          allow:
            - github.com/titanicmq/titanic/store$
            - github.com/titanicmq/titanic/store/job
            - github.com/titanicmq/titanic/store/internal/
            - github.com/titanicmq/titanic/ringlog
            - github.com/titanicmq/titanic/internal/
          deny:
            - {pkg: github.com/titanicmq/titanic/, desc: "a store knows nothing of the network"}
        ring:
          list-mode: lax
          files: ["${config-path}/store/internal/**", "!$test"]
          allow:
            - github.com/titanicmq/titanic/store/job
            - github.com/titanicmq/titanic/store/internal/
            - github.com/titanicmq/titanic/ringlog
            - github.com/titanicmq/titanic/internal/
          deny:
            - {pkg: github.com/titanicmq/titanic/, desc: "the parts of the store lie below package store"}
        job:
          list-mode: lax
          files: ["${config-path}/store/job/**", "!$test"]
          allow:
            - github.com/titanicmq/titanic/store/internal/codec
            - github.com/titanicmq/titanic/internal/setting
          deny:
            - {pkg: github.com/titanicmq/titanic/, desc: "the model knows no store"}
            - {pkg: os$, desc: "the model does no I/O"}
            - {pkg: net$, desc: "the model does no I/O"}
        ringlog:
          list-mode: lax
          files: ["${config-path}/ringlog/**", "!$test"]
          allow:
            - github.com/titanicmq/titanic/internal/disk
          deny:
            - {pkg: github.com/titanicmq/titanic/, desc: "ringlog knows only files"}
        primitives:
          list-mode: lax
          files: ["${config-path}/curve/**", "${config-path}/internal/**", "!${config-path}/internal/jobview/**", "!$test"]
          allow:
            - github.com/titanicmq/titanic/curve
            - github.com/titanicmq/titanic/internal/
          deny:
            - {pkg: github.com/titanicmq/titanic/, desc: "these import nothing above them"}
        below-transport:
          files: ["${config-path}/curve/**", "${config-path}/internal/**", "!${config-path}/internal/transport/**", "!${config-path}/internal/multiplex/**", "!${config-path}/internal/testkit/**", "!$test"]
          deny:
            - {pkg: github.com/titanicmq/titanic/internal/transport, desc: "keys and primitives lie below the transport"}
        # Each library has one home.
        bbolt:
          files: ["$all", "!${config-path}/store/internal/index/**"]
          deny:
            - {pkg: go.etcd.io/bbolt, desc: "only the index uses bbolt"}
        zmq4:
          files: ["$all", "!${config-path}/internal/transport/libzmq/**"]
          deny:
            - {pkg: github.com/pebbe/zmq4, desc: "use package transport"}
        libzmq:
          files: ["${config-path}/curve/**", "${config-path}/store/**", "${config-path}/ringlog/**", "${config-path}/internal/transport/*.go", "${config-path}/internal/transport/zmtp/**", "!$test"]
          deny:
            - {pkg: github.com/titanicmq/titanic/internal/transport/libzmq, desc: "this package lies below the choice of a transport"}
        test-kits:
          files: ["$all", "!$test", "!${config-path}/internal/testkit/**", "!${config-path}/cmd/bench/**", "!**/*test/*.go"]
          deny:
            - {pkg: github.com/titanicmq/titanic/internal/testkit, desc: "test kits are for tests and benchmarks"}
    misspell:
      mode: restricted
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable:
    - gofmt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/titanicmq/titanic
