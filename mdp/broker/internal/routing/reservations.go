package routing

import (
	"slices"
	"time"

	"github.com/titanicmq/titanic/internal/transport"
)

// reservations bound the memory of large replies before a Handler makes them. A
// reply is charged from its reservation until its client's connection has taken it.
type reservations struct {
	outboxes *outboxes
	accounts map[transport.Peer]*account
	turns    []*account // those that have a reservation waiting, longest first
	making   int        // bytes that are granted, and not yet answered
	changed  bool       // since grant last looked

	// Replies that are being made are in Go's heap, where the collector doubles their cost.
	maxMaking, maxCharged int
}

// An account is a client that has large replies coming.
type account struct {
	client  transport.Peer
	waiting []reservation
	making  int
	charged int // making, and what the client had not read when grant last looked
}

type reservation struct {
	call    *IntegratedCall
	size    int
	proceed func()
}

func newReservations(o *outboxes, queueSize int) *reservations {
	return &reservations{outboxes: o, accounts: map[transport.Peer]*account{}, maxMaking: queueSize / 8, maxCharged: queueSize * 3 / 2}
}

// queue replaces any earlier reservation of the call. It runs on the broker's goroutine.
func (r reservation) queue() {
	rs := r.call.core.reservations
	rs.release(r.call)
	client := r.call.request.client.Peer
	a := rs.accounts[client]
	if a == nil {
		a = &account{client: client}
		rs.accounts[client] = a
	}
	if a.waiting = append(a.waiting, r); len(a.waiting) == 1 {
		rs.turns = append(rs.turns, a)
	}
	rs.changed = true
}

// noteChange says that memory may have become free.
func (rs *reservations) noteChange() { rs.changed = true }

func (rs *reservations) release(call *IntegratedCall) {
	if call.granted > 0 {
		rs.accounts[call.request.client.Peer].making -= call.granted
		rs.making -= call.granted
		call.granted, rs.changed = 0, true
	}
}

// grant lets one reservation of each client proceed, where there is room. It returns
// when to look again, or zero. A reply that is larger than a limit goes by itself.
func (rs *reservations) grant(now time.Time) time.Time {
	if len(rs.turns) == 0 || !rs.changed {
		return time.Time{}
	}
	charged := rs.recount()
	var passedOver, served []*account
	for i, a := range rs.turns {
		r := a.waiting[0]
		if a.charged >= ClientWindow || charged > 0 && charged+r.size > rs.maxCharged {
			passedOver = append(passedOver, a)
			continue
		}
		if rs.making > 0 && rs.making+r.size > rs.maxMaking { // replies are made quickly, so nobody need jump the queue
			passedOver = append(passedOver, rs.turns[i:]...)
			break
		}
		a.making, rs.making, charged, r.call.granted = a.making+r.size, rs.making+r.size, charged+r.size, r.size
		a.waiting[0] = reservation{}
		if a.waiting = a.waiting[1:]; len(a.waiting) > 0 {
			served = append(served, a)
		}
		defer r.proceed() // once the turns are in order again
	}
	rs.turns, rs.changed = slices.Concat(passedOver, served), len(served) > 0
	if rs.changed {
		return now
	}
	return time.Time{}
}

// recount returns what is charged to all clients, and drops the accounts that are settled.
func (rs *reservations) recount() (charged int) {
	for client, a := range rs.accounts {
		unread := rs.outboxes.unread(client)
		a.charged = a.making + unread
		charged += a.charged
		if unread > 0 {
			rs.outboxes.socket.NotifyWritable(client)
		} else if a.charged == 0 && len(a.waiting) == 0 {
			delete(rs.accounts, client)
		}
	}
	return charged
}
