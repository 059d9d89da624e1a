package routing

import (
	"slices"
	"time"
)

// StallLimit is how long a client may read nothing of a large reply, while others wait
// for the memory that it takes. Then the client is abandoned.
const StallLimit = 25 * time.Second

// reservations bound the memory of large replies before a Handler makes them. A
// reply is charged from its reservation until its client's connection has taken it.
type reservations struct {
	outboxes *outboxes
	accounts map[*connection]*account
	turns    []*account // those that have a reservation waiting, longest first
	making   int        // bytes that are granted, and not yet answered
	changed  bool       // since grant last looked
	starved  bool       // grant passed a client over, because of what others have not read

	// Replies that are being made are in Go's heap, where the collector doubles their cost.
	maxMaking, maxCharged int
}

// An account is a client that has large replies coming.
type account struct {
	client  *connection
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
	return &reservations{outboxes: o, accounts: map[*connection]*account{}, maxMaking: queueSize / 8, maxCharged: queueSize * 3 / 2}
}

// queue replaces any earlier reservation of the call. It runs on the broker's goroutine.
func (r reservation) queue() {
	rs := r.call.core.reservations
	rs.release(r.call)
	client := r.call.request.client
	if r.call.request.isForNobody() {
		r.call.giveUp()
		return
	}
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

// cancel ends the calls of a client that has gone which only read, and have yet to do so.
func (rs *reservations) cancel(client *connection) {
	a := rs.accounts[client]
	if a == nil {
		return
	}
	waiting := a.waiting
	a.waiting, rs.changed = nil, true
	for _, r := range waiting {
		if r.call.request.isForNobody() {
			r.call.giveUp()
		} else {
			a.waiting = append(a.waiting, r)
		}
	}
	if len(a.waiting) == 0 {
		rs.turns = slices.DeleteFunc(rs.turns, func(other *account) bool { return other == a })
	}
	rs.forgetIfGone(a)
}

func (rs *reservations) forgetIfGone(a *account) {
	if a.making == 0 && len(a.waiting) == 0 && a.client.gone() {
		delete(rs.accounts, a.client)
	}
}

// abandonStalled gets rid of clients that do not read, if they are holding others up.
func (rs *reservations) abandonStalled() {
	if rs.starved {
		for client := range rs.accounts {
			if client.channel != nil {
				client.channel.dismissIfStalled()
			} else {
				rs.outboxes.socket.AbandonIfStalled(client.peer, StallLimit)
			}
		}
	}
}

// noteChange says that memory may have become free.
func (rs *reservations) noteChange() { rs.changed = true }

func (rs *reservations) release(call *IntegratedCall) {
	if call.granted > 0 {
		a := rs.accounts[call.request.client]
		a.making -= call.granted
		rs.forgetIfGone(a)
		rs.making -= call.granted
		call.granted, rs.changed = 0, true
	}
}

// grant lets one reservation of each client proceed, where there is room. It returns
// when to look again, or zero. A reply that is larger than a limit goes by itself.
func (rs *reservations) grant(now time.Time) time.Time {
	if rs.starved = rs.starved && len(rs.turns) > 0; len(rs.turns) == 0 || !rs.changed {
		return time.Time{}
	}
	charged := rs.recount()
	rs.starved = false
	var passedOver, served []*account
	for i, a := range rs.turns {
		r := a.waiting[0]
		if a.charged >= ClientWindow || charged > 0 && charged+r.size > rs.maxCharged {
			passedOver, rs.starved = append(passedOver, a), rs.starved || a.charged < ClientWindow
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
		if unread > 0 && client.channel == nil { // a Channel's adapter always says so
			rs.outboxes.socket.NotifyWritable(client.peer)
		} else if a.charged == 0 && len(a.waiting) == 0 {
			delete(rs.accounts, client)
		}
	}
	return charged
}
