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
	b.ask(func() {
		for name, svc := range b.state.services {
			if svc.workers > 0 || svc.queue.Len() > 0 {
				loads[name] = Load{svc.workers, svc.workers - svc.idle.Len(), svc.queue.Len(), svc.slowed()}
			}
		}
	})
	return loads
}

// Ready returns nil if the Broker takes requests, and else why not. It waits for Run.
func (b *Broker) Ready() error {
	err := ErrStopped
	b.ask(func() {
		if s := b.state; !s.draining() && s.pair != nil {
			err = s.pair.ready()
		} else if !s.draining() {
			err = nil
		}
	})
	return err
}

// Pair returns the zero value outside a pair, and after Run. It waits for Run.
func (b *Broker) Pair() (status PairStatus) {
	b.ask(func() {
		if b.state.pair != nil {
			status = b.state.pair.status()
		}
	})
	return status
}

// ask runs f on the broker's goroutine and waits for it, unless that has stopped.
func (b *Broker) ask(f func()) {
	done := make(chan struct{})
	if b.post(func() {
		defer close(done)
		f()
	}) {
		<-done
	}
}

// Dropped returns how many messages were dropped so far, for each reason.
func (b *Broker) Dropped() map[DropReason]uint64 { return b.state.drops.totals() }
