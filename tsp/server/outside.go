package server

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/tsp/internal/dispatch"
	"github.com/titanicmq/titanic/tsp/internal/service"
)

// outside is the link to brokers in other processes. To each of those, the services
// are workers and the dispatcher is a client.
//
// A broker of ours multiplexes, and tells of its workers (brokerconn.go). Any other is
// spoken to in plain MDP (plain.go), and has to be asked about them (presence.go).
type outside struct {
	cfg         Config
	brokers     []string
	handlers    map[string]service.Handler
	replyMemory *semaphore.Weighted
	plain       *plainBrokers

	listening chan struct{} // closed once these are set
	claim     func(delivery.Claim)
	connected func(bool)

	mu      sync.Mutex
	conns   []*brokerConn   // those that serve
	isPlain map[string]bool // by broker
	watches map[string]*outsideWatch
	guesses int // watches whose guessed is not zero
}

// An outsideWatch adds up what the brokers say of one service.
type outsideWatch struct {
	*watch
	outside *outside
	report  func(delivery.Capacity)
	guessed int // slots at the plain brokers
}

func newOutside(cfg Config, handlers map[string]service.Handler) (_ brokerLink, err error) {
	o := &outside{
		cfg: cfg, handlers: handlers, replyMemory: semaphore.NewWeighted(maxReplyMemory),
		listening: make(chan struct{}), isPlain: map[string]bool{}, watches: map[string]*outsideWatch{},
	}
	for _, address := range cfg.Brokers {
		endpoint, err := transport.ParseConnect(address)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(o.brokers, string(endpoint)) {
			o.brokers = append(o.brokers, string(endpoint))
		}
	}
	o.plain, err = newPlainBrokers(o)
	return o, err
}

func (o *outside) endpoints() []string { return o.brokers }

func (o *outside) reachable() error {
	switch where := strings.Join(o.brokers, " or "); {
	case len(o.serving()) > 0:
	case !o.plain.connected():
		return fmt.Errorf("not connected to the broker at %s", where)
	case !o.plain.registered.Load():
		return fmt.Errorf("the broker at %s has not confirmed through mmi.service that Titanic is registered; it must have MMI (ZeroMQ RFC 8)", where)
	}
	return nil
}

func (o *outside) run(ctx context.Context) error {
	defer o.plain.close()
	dialer, err := o.dialer()
	if err != nil {
		return err
	}
	defer dialer.Close()
	select {
	case <-o.listening:
	case <-ctx.Done():
	}
	running, ctx := errgroup.WithContext(ctx)
	for _, broker := range o.brokers {
		running.Go(func() error { return o.keepConnected(ctx, dialer, broker) })
	}
	running.Go(func() error { return o.plain.ask(ctx) })
	return running.Wait()
}

func (o *outside) Listen(claim func(delivery.Claim), connected func(bool)) {
	o.claim, o.connected = claim, connected
	close(o.listening)
}

func (o *outside) serving() []*brokerConn {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.Clone(o.conns)
}

// setServing makes a connection's capacities count, or ends that.
func (o *outside) setServing(c *brokerConn, serving bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.conns = slices.DeleteFunc(o.conns, func(other *brokerConn) bool { return other == c }); serving {
		o.conns = append(o.conns, c)
	}
	for service := range c.capacities {
		o.reportCapacity(service)
	}
	o.connected(len(o.conns)+len(o.isPlain) > 0)
}

func (o *outside) setPlain(broker string, plain bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if delete(o.isPlain, broker); plain {
		o.isPlain[broker] = true
	}
	o.connected(len(o.conns)+len(o.isPlain) > 0)
}

// onlyPlain removes the brokers that have not been found to be plain.
func (o *outside) onlyPlain(brokers []string) []string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.DeleteFunc(brokers, func(broker string) bool { return !o.isPlain[broker] })
}

// needsMMI reports whether there is a reason to ask about workers. While no broker serves, there is
// one: a question makes the passive broker of a pair take over.
func (o *outside) needsMMI() bool {
	hasPlain := len(o.onlyPlain(o.plain.mmi.Live())) > 0
	o.mu.Lock()
	defer o.mu.Unlock()
	return hasPlain || len(o.conns) == 0 || o.guesses > 0
}

// maxWaiters is few while each call of titanic.wait may take up a connection.
func (o *outside) maxWaiters() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.isPlain) > 0 {
		return plainWaiters
	}
	return manyWaiters
}

func (o *outside) Watch(service string, report func(delivery.Capacity)) dispatch.Watch {
	w := &outsideWatch{outside: o, report: report}
	w.watch = o.plain.presence.watch(service, func(slots int) { w.setGuessed(service, slots) })
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.watches[service] = w; o.capacity(w).Slots > 0 {
		report(o.capacity(w))
	}
	return w
}

func (w *outsideWatch) setGuessed(service string, slots int) {
	o := w.outside
	o.mu.Lock()
	defer o.mu.Unlock()
	o.guesses += min(slots, 1) - min(w.guessed, 1)
	w.guessed = slots
	o.reportCapacity(service)
}

func (w *outsideWatch) Stop() {
	w.watch.Stop()
	o := w.outside
	o.mu.Lock()
	defer o.mu.Unlock()
	o.guesses -= min(w.guessed, 1)
	delete(o.watches, w.service)
}

// capacity and reportCapacity need mu to be held.
func (o *outside) capacity(w *outsideWatch) delivery.Capacity {
	sum := delivery.Capacity{Slots: w.guessed, Guessed: w.guessed > 0}
	for _, c := range o.conns {
		sum.Slots += c.capacities[w.service].Slots
		sum.CanClaim = sum.CanClaim || c.capacities[w.service].CanClaim
	}
	return sum
}

func (o *outside) reportCapacity(service string) {
	if w := o.watches[service]; w != nil {
		w.report(o.capacity(w))
	}
}

// Send prefers a broker that is known to have a free slot.
func (o *outside) Send(service string, label delivery.Label, request [][]byte, to delivery.Listener) (_ delivery.Handle, lossy bool) {
	if len(label.Headers) > delivery.MaxHeaders { // the broker would end the connection
		to.End(nil, delivery.ErrHeadersTooLarge)
		return plainAttempt(func() {}), false
	}
	o.mu.Lock()
	var best *brokerConn
	for _, c := range o.conns {
		if c.capacities[service].Slots > 0 && (best == nil || c.freeSlots(service) > best.freeSlots(service)) {
			best = c
		}
	}
	if best != nil && (best.freeSlots(service) > 0 || o.watches[service].guessed == 0) {
		defer o.mu.Unlock()
		return best.send(service, label, request, to), false
	}
	o.mu.Unlock()
	return o.plain.send(service, request, to), true
}

// slots returns those of each service that has any. It returns false if some broker does not tell them.
func (o *outside) slots() (byService map[string]int, complete bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	byService = map[string]int{}
	for _, c := range o.conns {
		for name, capacity := range c.capacities {
			if o.handlers[name] == nil {
				byService[name] += capacity.Slots
			}
		}
	}
	return byService, len(o.conns) > 0 && len(o.isPlain) == 0
}
