package multiplex

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/transport"
)

// An offer is a call to mmi.ping, since the passive broker of a pair would take a call to any
// other service for a reason to take over.
var (
	offer01 = frame.Text("", "MDPC01", "mmi.ping", Header)
	offer02 = frame.Text("MDPC02", "\x01", "mmi.ping", Header)
)

// answerTime is how long a broker has to answer an offer, before it is taken for one without MMI.
const answerTime = 500 * time.Millisecond

// IsOffer reports whether a message asks for multiplexing.
func IsOffer(message [][]byte) bool {
	return len(message) == 4 && string(message[3]) == Header &&
		(slices.EqualFunc(message, offer01, bytes.Equal) || slices.EqualFunc(message, offer02, bytes.Equal))
}

// An Offer is an attempt to open a Link.
type Offer struct {
	Dialer transport.Dialer
	Broker transport.Endpoint
	Logger *slog.Logger
	// Version02 makes the offer in MDP/0.2.
	Version02 bool
	// ConnectBy is when to give up connecting, with transport.ErrNoAnswer. It must be set.
	ConnectBy time.Time
	// OnPlain is called if the broker is slow to answer, and if it declines.
	OnPlain func(declined bool)
}

// Make returns a Link once the broker has accepted. If it does not, Make keeps the connection,
// and returns only when that or ctx ends. So its caller learns when another offer is worth making.
func (o Offer) Make(ctx context.Context) (*Link, error) {
	conn, err := o.Dialer.Dial(o.Broker, 0)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, conn.Interrupt)()
	if err := o.exchange(ctx, conn); err != nil {
		conn.Abort()
		return nil, err
	}
	return newLink(conn, o.Logger), nil
}

func (o Offer) exchange(ctx context.Context, conn transport.Conn) error {
	offer := offer01
	if o.Version02 {
		offer = offer02
	}
	if err := conn.AwaitConnection(o.ConnectBy, ctx.Err); err != nil {
		return err
	}
	if err := conn.Send(offer); err != nil {
		return err
	}
	for deadline := time.Now().Add(answerTime); ctx.Err() == nil; {
		answer, err := conn.Receive(deadline)
		if _, tooLarge := errors.AsType[*transport.TooLargeError](err); err != nil && !tooLarge {
			return err
		}
		if IsPacket(answer) && len(answer[1]) >= fixedSize && Kind(answer[1][0]) == Welcome {
			return nil
		}
		if answer != nil || !deadline.IsZero() && !time.Now().Before(deadline) {
			deadline = time.Time{}
			o.OnPlain(answer != nil)
		}
	}
	return ctx.Err()
}
