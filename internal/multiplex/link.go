package multiplex

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/titanicmq/titanic/internal/buffers"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/transport"
)

const (
	// While the connection has maxBacklog packets still to send, commands wait in the Outbox.
	maxBacklog = 32
	// Liveness is how many pings in a row a broker may leave unanswered.
	Liveness = 3
)

// The errors with which the broker ends a Link.
var (
	ErrDismissed = errors.New("the broker sent GOODBYE")
	ErrSilent    = errors.New("the broker was silent")
)

// A Link is a multiplexed connection to a broker. One goroutine calls Serve and then Close, and must do both. Any
// goroutine may call the other methods, at any time, and none of them waits for the network.
type Link struct {
	conn transport.Conn
	// duplex means that any goroutine may write to conn. Otherwise only that of Serve does.
	duplex bool
	log    *slog.Logger
	ended  atomic.Bool // err is set

	// receiving is held while a packet is passed on.
	receiving sync.Mutex
	serving   chan struct{} // closed once there is one
	receiver  Receiver
	in        Inbox

	mu  sync.Mutex
	out Outbox
	// writing means that some goroutine will write what is added, so no other need.
	writing bool
	// unwritable means that the connection is lost. Serve finds that once it has read all that came before.
	unwritable bool
	// crowded means that the last packet had several commands, so their answers are likely to come together.
	crowded    bool
	written    chan struct{} // closed after the next write; nil if nobody waits for that
	unanswered int           // pings of Serve
	askedAt    time.Time     // of the oldest ping since anything was heard, or zero
	err        error         // why the Link has ended
}

func newLink(conn transport.Conn, log *slog.Logger) *Link {
	l := &Link{conn: conn, log: log, serving: make(chan struct{})}
	if duplex, ok := conn.(transport.Duplex); ok {
		l.duplex = true
		duplex.Deliver(l.deliver)
	}
	return l
}

// Add queues a command without sending it, and so suits one that is in no hurry, or is followed by more.
func (l *Link) Add(c *Command) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil {
		Trace(l.log, "send", c)
		l.out.Add(c)
	}
}

// Send queues a command and flushes.
func (l *Link) Send(c *Command) {
	l.Add(c)
	l.Flush()
}

// Flush sends what is queued. It may let other goroutines run first, so that their commands
// share the packet. So the caller should hold no lock.
func (l *Link) Flush() {
	if !l.duplex {
		l.FlushSoon()
	} else if l.beginWriting() {
		l.write()
	}
}

// FlushSoon leaves the Flush to the goroutine of Serve. It suits a caller that has more to do.
func (l *Link) FlushSoon() { l.conn.Interrupt() }

func (l *Link) beginWriting() (began bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	began, l.writing = !l.writing, true
	return began
}

// write follows a successful beginWriting.
func (l *Link) write() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.crowded && l.out.PacketSize() > 0 {
		l.mu.Unlock()
		runtime.Gosched()
		l.mu.Lock()
	}
	for l.err == nil && !l.unwritable && l.conn.Backlog() < maxBacklog {
		packet := l.out.Next()
		if packet == nil {
			break
		}
		l.mu.Unlock()
		err := l.conn.SendCounted(Message(packet))
		buffers.Put(packet)
		l.mu.Lock()
		l.unwritable = err != nil
	}
	l.writing = false
	l.wakeWaiters()
}

func (l *Link) wakeWaiters() {
	if l.written != nil {
		close(l.written)
		l.written = nil
	}
}

// UnsentSmall is the bytes of the small commands that are queued.
func (l *Link) UnsentSmall() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.out.PacketSize()
}

// AwaitRoom waits until less than a Window is queued, or the Link or ctx has ended.
func (l *Link) AwaitRoom(ctx context.Context) {
	l.await(ctx, func() bool { return l.out.LaneSize() < Window && l.out.PacketSize() < Window })
}

// AwaitSent waits until no command of a request is in the lane, or the Link or ctx has ended.
func (l *Link) AwaitSent(ctx context.Context, id uint64) {
	l.await(ctx, func() bool { return !l.out.HasInLane(id) })
}

// AwaitEmpty waits until nothing is queued, or the Link or ctx has ended.
func (l *Link) AwaitEmpty(ctx context.Context) {
	l.FlushSoon()
	l.await(ctx, func() bool { return l.out.LaneSize()+l.out.PacketSize() == 0 && !l.writing })
}

func (l *Link) await(ctx context.Context, holds func() bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.err == nil && ctx.Err() == nil && !holds() {
		if l.written == nil {
			l.written = make(chan struct{})
		}
		written := l.written
		l.mu.Unlock()
		select {
		case <-written:
		case <-ctx.Done():
		}
		l.mu.Lock()
	}
}

// Ask pings the broker, unless it has yet to answer an earlier ping.
func (l *Link) Ask() {
	l.mu.Lock()
	asking := l.askedAt.IsZero()
	if asking {
		l.askedAt = time.Now()
	}
	l.mu.Unlock()
	if asking {
		l.Send(&Command{Kind: Ping})
	}
}

// Silence is how long the broker has shown no sign of life after an Ask.
func (l *Link) Silence() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.askedAt.IsZero() {
		return 0
	}
	return min(time.Since(l.askedAt), time.Since(l.conn.LastPaused()))
}

// End makes Serve return an error, unless it has one already.
func (l *Link) End(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err == nil {
		l.err, l.out = cause, Outbox{}
		l.ended.Store(true)
		l.wakeWaiters()
		l.conn.Interrupt()
	}
}

// Err returns why the Link has ended, or nil.
func (l *Link) Err() error {
	if !l.ended.Load() { // every call asks, and need not wait for the lock
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.err
}

// Serve passes on the broker's commands until the Link ends, and returns why it has. With a
// heartbeat, it pings the broker at that interval, and ends the Link if that is silent.
func (l *Link) Serve(to Receiver, heartbeat time.Duration) error {
	l.receiver = &linkReceiver{to, l}
	close(l.serving)
	var nextPing time.Time
	for l.Err() == nil {
		if heartbeat > 0 && !time.Now().Before(nextPing) {
			l.ping(heartbeat)
			nextPing = time.Now().Add(heartbeat)
		}
		if l.beginWriting() {
			l.write()
		}
		if !l.duplex && l.conn.Backlog() >= maxBacklog {
			l.conn.NotifyWritable()
		}
		if message, err := l.conn.Receive(nextPing); err != nil || message != nil {
			l.receive(message, err)
		}
	}
	l.receiving.Lock()
	defer l.receiving.Unlock() // so the receiver has been called for the last time
	return l.Err()
}

// ping counts silence in pings, so that a pause of this process is not taken for the broker's.
func (l *Link) ping(heartbeat time.Duration) {
	l.mu.Lock()
	l.unanswered++
	silent := l.unanswered > Liveness
	l.mu.Unlock()
	if silent {
		l.End(fmt.Errorf("%w for %d heartbeats of %s: it hangs, or is passive", ErrSilent, Liveness, heartbeat))
	}
	l.Add(&Command{Kind: Ping, Number: Milliseconds(heartbeat)})
}

// deliver runs on the goroutine that reads a transport.Duplex.
func (l *Link) deliver(message [][]byte, err error) {
	<-l.serving
	if l.receive(message, err) && l.beginWriting() {
		l.write()
	}
}

// receive takes what the connection has given. It reports whether there may be something to write.
func (l *Link) receive(message [][]byte, err error) (toWrite bool) {
	l.receiving.Lock()
	defer l.receiving.Unlock()
	if err == nil && !IsPacket(message) {
		err = errors.New("the broker sent a message that is not multiplexed")
	}
	if err != nil || l.Err() != nil {
		l.End(err)
		return false
	}
	// Whatever the commands give rise to is written after the last of them.
	holding := l.beginWriting()
	commands, err := l.in.Read(message[1], l.receiver)
	if err != nil {
		l.End(err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.in.GiveCredit(&l.out)
	l.crowded, l.unanswered, l.askedAt, l.writing = commands > 1, 0, time.Time{}, l.writing && !holding
	return l.out.PacketSize()+l.out.LaneSize() > 0 || l.written != nil
}

// Close releases the connection. A last command, if there is one, is given a short time to leave.
func (l *Link) Close(last *Command) {
	l.End(transport.ErrLost)
	if last != nil && l.conn.Send(Message(last.Append(nil))) == nil {
		l.conn.Close()
	} else {
		l.conn.Abort()
	}
}

// A linkReceiver keeps the commands that concern the Link itself from its user.
type linkReceiver struct {
	Receiver
	link *Link
}

func (r *linkReceiver) Command(c *Command) error {
	Trace(r.link.log, "receive", c)
	switch c.Kind {
	case Goodbye:
		return ErrDismissed
	case Credit:
		r.link.mu.Lock()
		defer r.link.mu.Unlock()
		r.link.out.Credit(c)
		return nil
	}
	return r.Receiver.Command(c)
}

// Trace logs a command at debug level, without its body.
func Trace(log *slog.Logger, event string, c *Command) {
	if !log.Enabled(context.Background(), slog.LevelDebug) {
		return
	}
	service := ""
	if c.Kind.hasService() {
		service = fmt.Sprintf("%.255s", c.Service)
	}
	log.Debug(event, "kind", c.Kind.String(), "mdp", "multiplexed", "id", c.ID, "service", service, "frames", len(c.Frames), "bytes", frame.Size(c.Frames))
}
