// Bench measures Titanic, beside other servers and at scale, and writes what it
// finds into docs/. Run it with `make bench`, `make bench-scale` or `make bench-cluster`.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"syscall"
	"time"
)

var (
	bin    = flag.String("bin", "bin", "the folder with titanic and nats-server")
	doc    = flag.String("doc", "docs/performance.md", "the page to update")
	data   = flag.String("data", "bin", "where the servers keep their data; it should be a real disk")
	rounds = flag.Int("rounds", 5, "how many runs each median is taken of")
	span   = flag.Duration("for", 3*time.Second, "the length of one run")
	most   = flag.Int("jobs", 10_000_000, "the largest backlog; a cluster gets a tenth")

	onlyRows    = patternFlag("rows", "measure only the rows that match this `regexp`, and leave the docs as they are")
	onlySystems = patternFlag("systems", "measure only the systems that match this `regexp`, and leave the docs as they are")
	cpuProfile  = flag.String("cpuprofile", "", "write a CPU profile of this process, which has the clients and workers, to this `file`")
)

func main() {
	log.SetFlags(log.Ltime)
	flag.Parse()
	suite := map[string]func(context.Context) error{
		"compare": compare, "queues": queues, "scale": scale, "stress": stress, "trouble": trouble, "connections": connections, "failover": failover, "stopping": stopping,
		"workflows": workflows, "waiting": waiting, "cluster": cluster, "cluster-backlog": clusterBacklog, "cluster-faults": clusterFaults,
	}[flag.Arg(0)]
	if suite == nil || flag.NArg() != 1 || *rounds < 1 {
		fmt.Fprintln(os.Stderr, "usage: bench [flags] compare|queues|scale|stress|trouble|connections|failover|stopping|workflows|waiting|cluster|cluster-backlog|cluster-faults")
		flag.PrintDefaults()
		os.Exit(2)
	}
	if partialRun() && !slices.Contains([]string{"compare", "queues", "workflows"}, flag.Arg(0)) {
		fmt.Fprintln(os.Stderr, "-rows and -systems apply only to compare, queues and workflows")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := withCPUProfile(*cpuProfile, func() error { return suite(ctx) })
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

func median[T float64 | time.Duration](values []T) T {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}
