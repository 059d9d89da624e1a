package broker

import "github.com/titanicmq/titanic/mdp/broker/internal/routing"

// A DropReason says why the broker gave up a message. It is a string, such as "queue_full".
type DropReason = routing.DropReason

// The reasons for which a message is dropped.
const (
	DropMalformed    = routing.DropMalformed    // not a valid MDP message
	DropUnexpected   = routing.DropUnexpected   // a valid worker command at the wrong time
	DropRefusedName  = routing.DropRefusedName  // READY for a reserved or invalid name
	DropQueueFull    = routing.DropQueueFull    // a request past Config.QueueSize
	DropExpired      = routing.DropExpired      // a request for which no worker came
	DropWorkersLost  = routing.DropWorkersLost  // a request that outlived five workers
	DropClientGone   = routing.DropClientGone   // a reply whose client had left
	DropSlowPeer     = routing.DropSlowPeer     // to or from a peer that does not read
	DropRefusedPeer  = routing.DropRefusedPeer  // not a message: a connection without a listed key
	DropForbidden    = routing.DropForbidden    // beyond what the sender's key allows
	DropHalfAnswered = routing.DropHalfAnswered // a request whose worker was lost after its client got a part
	DropTooLarge     = routing.DropTooLarge     // a reply whose parts are past Config.MaxJoined, or a message of too many bytes or frames
	DropPassive      = routing.DropPassive      // a request to the broker of a pair that is not serving
	DropStopping     = routing.DropStopping     // left over when the broker stopped
)

// Dropped returns how many messages were dropped so far, for each reason.
func (b *Broker) Dropped() map[DropReason]uint64 { return b.machine.Dropped() }
