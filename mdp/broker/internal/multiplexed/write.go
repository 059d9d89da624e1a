package multiplexed

import (
	"errors"
	"time"

	"github.com/titanicmq/titanic/internal/buffers"
	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/multiplex"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
)

const (
	// socketWindow is how much the transport may hold for a link, and still be given more.
	socketWindow = 2 * multiplex.Window
	// holdTime is the longest that a command waits for another to take it along.
	holdTime = 20 * time.Millisecond
)

// sending is the state of what goes to a link's peer.
type sending struct {
	out       multiplex.Outbox
	inToFlush bool
	counted   int       // its share of Adapter.unsent
	stuck     time.Time // since when it has had something to take, and has taken nothing; or zero
}

// This file has the methods of routing.ChannelWriter.

func (l *link) Reply(id uint64, body [][]byte) {
	l.send(&multiplex.Command{Kind: multiplex.Reply, ID: id, Frames: body})
}

func (l *link) Part(id uint64, body [][]byte) {
	l.send(&multiplex.Command{Kind: multiplex.Part, ID: id, Frames: body})
}

func (l *link) Failed(id uint64, cause error) { l.send(multiplex.NewFailed(id, cause)) }

func (l *link) Request(id uint64, service string, label delivery.Label, body [][]byte) {
	if label.Number == 0 {
		l.send(&multiplex.Command{Kind: multiplex.Request, ID: id, Number: 1, Service: service, Frames: body})
	} else {
		l.send(&multiplex.Command{Kind: multiplex.Run, ID: id, Service: service, Label: label.Bytes(), Frames: body})
	}
}

func (l *link) Stop(id uint64)   { l.send(&multiplex.Command{Kind: multiplex.Stop, ID: id}) }
func (l *link) Resume(id uint64) { l.send(&multiplex.Command{Kind: multiplex.Resume, ID: id}) }

func (l *link) Release(id uint64) { l.sendLater(&multiplex.Command{Kind: multiplex.Release, ID: id}) }

// sendLater has a command go with the next, unless none comes within holdTime.
func (l *link) sendLater(c *multiplex.Command) {
	l.add(c)
	if len(l.holding) == 0 {
		l.heldUntil = l.Core.Now().Add(holdTime)
	}
	l.holding[l] = struct{}{}
}

// advanceHeld returns when it should next be called, or zero.
func (a *Adapter) advanceHeld() time.Time {
	if len(a.holding) > 0 && a.Core.Now().Before(a.heldUntil) {
		return a.heldUntil
	}
	for l := range a.holding {
		l.scheduleFlush()
		delete(a.holding, l)
	}
	return time.Time{}
}

func (l *link) Dismiss() {
	if l.ended { // it has said GOODBYE itself
		return
	}
	l.write()
	l.end()
	goodbye := multiplex.Command{Kind: multiplex.Goodbye}
	_ = l.Socket.Send(l.peer, multiplex.Message(goodbye.Append(nil))) // if that fails, its pings go unanswered
}

func (l *link) Unsent() int      { return l.out.LaneSize() + l.out.PacketSize() }
func (l *link) UnsentToAll() int { return l.unsent }

func (l *link) LastRead() time.Time {
	if l.stuck.IsZero() {
		return l.Core.Now()
	}
	return l.stuck
}

func (l *link) add(c *multiplex.Command) {
	if !l.ended {
		multiplex.Trace(l.Logger, "send", c)
		l.out.Add(c)
		l.recount()
	}
}

func (l *link) send(c *multiplex.Command) {
	l.add(c)
	l.scheduleFlush()
}

func (l *link) recount() {
	unsent := l.Unsent()
	l.unsent, l.counted = l.unsent+unsent-l.counted, unsent
}

func (l *link) scheduleFlush() {
	if !l.inToFlush {
		l.inToFlush, l.toFlush = true, append(l.toFlush, l)
	}
}

// Flush gives the transport what has been written to each link. It reports whether a link that
// was behind has caught up at all, which the Core may have been waiting for.
func (a *Adapter) Flush() (relieved bool) {
	for i := 0; i < len(a.toFlush); i++ { // the list can grow
		l := a.toFlush[i]
		l.inToFlush, a.toFlush[i] = false, nil
		wasBehind := l.out.LaneSize() > 0 || !l.stuck.IsZero()
		if l.write() && wasBehind {
			a.Core.Writable(l.peer)
			relieved = true
		}
		if l.isHoarding() {
			l.channel.DismissFor(routing.DropSlowPeer, "it has left too much unread")
		}
	}
	a.toFlush = a.toFlush[:0]
	return relieved
}

// write reports whether the link has caught up at all.
func (l *link) write() (wrote bool) {
	for {
		packet := l.out.Next()
		if packet == nil {
			break
		}
		if l.Socket.Unsent(l.peer) >= socketWindow || errors.Is(l.Socket.Send(l.peer, multiplex.Message(packet)), transport.ErrBlocked) {
			l.out.PutBack(packet)
			l.Socket.NotifyWritable(l.peer)
			break
		}
		// A peer that takes the answers to its pings, and gives no credit, is stuck all the same.
		wrote = wrote || l.out.LaneSize() == 0 || multiplex.Kind(packet[0]) == multiplex.Piece
		buffers.Put(packet)
	}
	switch l.recount(); {
	case l.counted == 0:
		l.stuck = time.Time{}
	case l.stuck.IsZero() || wrote:
		l.stuck = l.Core.Now()
	}
	return wrote
}

// isHoarding reports whether a peer has left more small commands unread than it may. The Core
// bounds the large ones.
func (l *link) isHoarding() bool {
	unread := l.out.SmallSize()
	return unread > l.QueueSize || unread > multiplex.Window && l.unsent > (routing.SharedQueues+1)*l.QueueSize
}
