package broker

import (
	"slices"
	"time"

	"github.com/titanicmq/titanic/internal/zsock"
)

// reservations bound the memory of large replies before a Handler makes them. A
// reply is charged from its reservation until its client's connection has taken it.
type reservations struct {
	outboxes *outboxes
	accounts map[zsock.Peer]*account
	turns    []*account // those that have a reservation waiting, longest first
	making   int        // bytes that are granted, and not yet answered
	next     time.Time  // when grant has to look again; zero for at once

	// Replies that are being made are in Go's heap, where the collector doubles their cost.
	maxMaking, maxCharged int
}

// An account is a client that has large replies coming.
type account struct {
	client  zsock.Peer
	waiting []reservation
	making  int
	charged int // making, and what the client had not read when grant last looked
}

type reservation struct {
	call    *integratedCall
	size    int
	proceed func()
}

func newReservations(o *outboxes, queueSize int) *reservations {
	return &reservations{outboxes: o, accounts: map[zsock.Peer]*account{}, maxMaking: queueSize / 4, maxCharged: queueSize * 3 / 2}
}

func (rs *reservations) ask(r reservation) {
	client := r.call.request.client
	a := rs.accounts[client]
	if a == nil {
		a = &account{client: client}
		rs.accounts[client] = a
	}
	if a.waiting = append(a.waiting, r); len(a.waiting) == 1 {
		rs.turns = append(rs.turns, a)
	}
	rs.next = time.Time{}
}

func (rs *reservations) release(call *integratedCall) {
	if call.granted > 0 {
		rs.accounts[call.request.client].making -= call.granted
		rs.making -= call.granted
		call.granted, rs.next = 0, time.Time{}
	}
}

// grant lets the reservations proceed for which there is room, and returns when
// to look again, or zero. A reply that is larger than a limit goes by itself.
func (rs *reservations) grant(now time.Time) time.Time {
	if len(rs.turns) == 0 {
		return time.Time{}
	}
	if now.Before(rs.next) {
		return rs.next
	}
	charged := rs.recount()
	var passedOver, served []*account
	for i, a := range rs.turns {
		r := a.waiting[0]
		if a.charged >= clientWindow || charged > 0 && charged+r.size > rs.maxCharged {
			passedOver = append(passedOver, a)
			continue
		}
		if rs.making > 0 && rs.making+r.size > rs.maxMaking { // that passes soon, so nobody goes ahead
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
	rs.turns, rs.next = slices.Concat(passedOver, served), now.Add(readCheck)
	return rs.next
}

// recount returns what is charged to all clients, and drops the accounts that are settled.
func (rs *reservations) recount() (charged int) {
	for client, a := range rs.accounts {
		a.charged = a.making + rs.outboxes.unread(client)
		if charged += a.charged; a.charged == 0 && len(a.waiting) == 0 {
			delete(rs.accounts, client)
		}
	}
	return charged
}
