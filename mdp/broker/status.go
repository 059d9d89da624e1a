package broker

// A Load is what a service has at one moment.
type Load struct {
	// Workers counts those that are idle or busy.
	Workers, Busy int
	// Queued counts the requests that wait for a worker.
	Queued int
	// Slowed counts the workers that keep failing while others do not.
	Slowed int
}

// Services returns the Load of each service that has a worker or a request. It
// waits for Run, and after that returns none.
func (b *Broker) Services() map[string]Load {
	loads := map[string]Load{}
	for name, load := range ask(b, b.machine.Loads, nil) {
		loads[name] = Load(load)
	}
	return loads
}

// Ready returns nil if the Broker takes requests, and else why not. It waits for Run.
func (b *Broker) Ready() error { return ask(b, b.machine.ready, ErrStopped) }

// Pair returns the zero value outside a pair, and after Run. It waits for Run.
func (b *Broker) Pair() (status PairStatus) { return ask(b, b.machine.pairStatus, PairStatus{}) }

// ask calls question on the broker's goroutine, and waits for the answer. If that
// goroutine has stopped, it returns ifStopped.
func ask[T any](b *Broker, question func() T, ifStopped T) T {
	answer := make(chan T, 1)
	if !b.router.Post(func() { answer <- question() }) {
		return ifStopped
	}
	return <-answer
}
