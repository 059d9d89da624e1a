package admin

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/titanicmq/titanic/mdp/broker"
)

var (
	busy   = metric("broker_busy_workers", "Workers that have a request.", "service")
	queued = metric("broker_queued_requests", "Requests that wait for a worker.", "service")

	pairState  = metric("pair_state", "Is 1 for the state that this broker of a pair is in.", "role", "state")
	peerHeard  = metric("pair_peer_heard", "Is 0 once the other broker has been silent for two heartbeats.")
	pairFaults = metric("pair_faults_total", "Times that the pair was found broken.", "fault")
)

// ForBroker returns the metrics and health checks of a broker that runs by itself.
func ForBroker(version string, b *broker.Broker) http.Handler {
	return newMonitor(version, b.Ready, func() string { return describePair(b.Pair()) }, collector(func(out sink) {
		out.drops(b.Dropped())
		out.loads(b.Services())
		out.pair(b.Pair())
	}))
}

func describePair(p broker.PairStatus) string {
	if p.Role == "" {
		return ""
	}
	text := fmt.Sprintf(": %s %s", p.State, p.Role)
	if !p.PeerHeard {
		text += ", peer silent"
	}
	if p.Fault != "" {
		text += ", " + string(p.Fault)
	}
	return text
}

func (out sink) pair(p broker.PairStatus) {
	if p.Role == "" {
		return
	}
	for _, state := range []broker.PairState{broker.Starting, broker.Active, broker.Passive} {
		out.gauge(pairState, number(state == p.State), string(p.Role), string(state))
	}
	out.gauge(peerHeard, number(p.PeerHeard))
	for fault, n := range p.Faults {
		out.counter(pairFaults, n, string(fault))
	}
}

func (out sink) loads(loads map[string]broker.Load) {
	weight := func(service string) int { return loads[service].Workers + loads[service].Queued }
	names := slices.SortedFunc(maps.Keys(loads), func(a, b string) int { return cmp.Or(weight(b)-weight(a), cmp.Compare(a, b)) })
	for _, name := range names[min(len(names), maxTracked):] {
		sum, l := loads[""], loads[name]
		loads[""] = broker.Load{Workers: sum.Workers + l.Workers, Busy: sum.Busy + l.Busy, Queued: sum.Queued + l.Queued, Slowed: sum.Slowed + l.Slowed}
		delete(loads, name)
	}
	for name, l := range loads {
		out.gauge(workers, float64(l.Workers), name)
		out.gauge(busy, float64(l.Busy), name)
		out.gauge(queued, float64(l.Queued), name)
		out.gauge(slowed, float64(l.Slowed), name)
	}
}
