package broker

import (
	"context"
	"time"

	"github.com/titanicmq/titanic/internal/mailbox"
)

// burst is how many messages are read before timers and replies get a turn.
const burst = 1024

// Run serves until ctx ends. It then takes no more requests, waits up to a
// second for the replies in progress, dismisses the workers and returns nil.
func (b *Broker) Run(ctx context.Context) error {
	defer b.release()
	defer context.AfterFunc(ctx, b.startDraining)()
	go b.loop()
	err := <-b.ended
	b.router.StopPosts()
	b.router.RunPosted()
	b.machine.Stop()
	b.machine.multiplexed.Flush()
	return err
}

func (b *Broker) startDraining() { b.router.Post(b.machine.Drain) }

// loop is the broker's goroutine. Before it waits, it gives a turn to each guest of
// the Host. If a guest blocks, the Host starts another loop and this one returns.
func (b *Broker) loop() {
	runPosted, replace := b.runPosted, b.loop
	for {
		b.host.Enter()
		b.machine.SetTime(time.Now())
		caughtUp, err := b.router.Poll(burst, b.machine)
		b.runPosted()
		outcome := b.host.Work(runPosted, replace)
		if outcome == mailbox.Replaced {
			return
		}
		next := b.machine.advance()
		b.router.Flush()
		stop := err != nil || b.machine.Drained()
		if outcome == mailbox.More && !stop {
			continue
		}
		b.host.Leave()
		if caughtUp && !stop {
			err = b.router.Wait(next)
		}
		if stop || err != nil {
			b.ended <- err
			return
		}
	}
}

// runPosted follows each guest's turn, so that what the guest has answered is sent at once.
func (b *Broker) runPosted() {
	b.machine.SetTime(time.Now())
	b.router.RunPosted()
	b.machine.multiplexed.Flush()
	b.router.Flush()
}

// Host returns the means by which other parts of Titanic run on the broker's goroutine.
//
// Deprecated: Its result is of an internal type, and is of no use outside this module.
func (b *Broker) Host() *mailbox.Host { return b.host }
