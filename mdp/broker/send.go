package broker

import (
	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
	"github.com/titanicmq/titanic/mdp/internal/parts"
)

// Errors that end a Send, to be tested with errors.Is.
var (
	// ErrNoWorker means that the service has no worker.
	ErrNoWorker = delivery.ErrNoWorker
	// ErrWorkerLost means that the worker went away before it had answered.
	ErrWorkerLost = delivery.ErrWorkerLost
	// ErrWorkerLeft is the ErrWorkerLost of a worker that said goodbye.
	ErrWorkerLeft = delivery.ErrWorkerLeft
	// ErrQueueFull means that the service's requests fill Config.QueueSize.
	ErrQueueFull = delivery.ErrQueueFull
	// ErrTooLarge is mdp.ErrTooLarge: the reply's parts are past Config.MaxJoined, or it has more
	// than 1 GiB or too many frames.
	ErrTooLarge = delivery.ErrTooLarge
	// ErrStopped means that the Broker has stopped, or is stopping.
	ErrStopped = delivery.ErrStopped
)

// Send gives a request from this process to a worker. Unlike a client's
// request it waits for no absent service and is not passed on when its worker
// is lost: done hears of that at once. done must not block.
func (b *Broker) Send(service string, body [][]byte, done func(reply [][]byte, err error)) {
	b.start(b.machine.NewAttempt(nil, service, delivery.Label{}, parts.Padded(body), delivery.OnEnd(done)))
}

func (b *Broker) start(a *routing.Attempt) {
	if !b.router.Post(a.Start) {
		a.Refuse()
	}
}

// Watch reports how many workers a service has, now and at every change, until
// stop is called. A multiplexed worker counts once for each of its slots. Those that
// are made to pause for failing are left out. report must not block.
func (b *Broker) Watch(service string, report func(workers int)) (stop func()) {
	return b.watch(service, func(capacity delivery.Capacity) { report(capacity.Slots) })
}

func (b *Broker) watch(service string, report func(delivery.Capacity)) (stop func()) {
	w := watch{b.machine.Core, service, &routing.Watcher{Report: report}}
	b.router.Post(w.start)
	return func() { b.router.Post(w.stop) }
}

// A watch carries a Watch to the broker's goroutine.
type watch struct {
	core    *routing.Core
	service string
	watcher *routing.Watcher
}

func (w watch) start() { w.core.Watch(w.service, w.watcher) }
func (w watch) stop()  { w.core.Unwatch(w.service, w.watcher) }

// DismissIdle sends DISCONNECT to every worker that has no request. Those that
// know another broker go there, and the rest come back.
func (b *Broker) DismissIdle() { b.router.Post(b.machine.DismissIdle) }
