package natsstore

import (
	"context"
	"errors"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// JetStream has two ways to get a message. The stream's leader answers one, but
// refuses while the cluster has no meta leader. Any replica answers the other, a
// direct get, even one that lags. The leader is asked first,
// since its answer is more often current. Neither answer counts until a probe or a
// conditional write has confirmed it.

// A selector names a message by one of its fields.
type selector struct {
	Seq     uint64 `json:"seq,omitempty"`
	LastFor string `json:"last_by_subj,omitempty"`
}

// last returns what may be a subject's last message, or an empty one.
func (sh *shard) last(subject string) (*jetstream.RawStreamMsg, error) {
	m, err := sh.get(selector{LastFor: subject})
	if errors.Is(err, errStale) {
		return &jetstream.RawStreamMsg{}, nil
	}
	return m, err
}

// get fails with errStale if there is no such message.
func (sh *shard) get(which selector) (m *jetstream.RawStreamMsg, err error) {
	if err := sh.available(); err != nil {
		return nil, err
	}
	err = sh.call(func(ctx context.Context) (err error) {
		if m, err = sh.getFromLeader(ctx, which); errorCode(err) == codeNoLeader && sh.allowsDirect() {
			m, err = sh.getDirectly(ctx, which)
		}
		return err
	})
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		err = errStale
	}
	return m, err
}

func (sh *shard) allowsDirect() bool { return sh.info.Load().Config.AllowDirect }

// getDirectly relies on the client library, which makes only direct gets from a stream that allows them.
func (sh *shard) getDirectly(ctx context.Context, which selector) (*jetstream.RawStreamMsg, error) {
	if which.LastFor != "" {
		return sh.stream.GetLastMsgForSubject(ctx, which.LastFor)
	}
	return sh.stream.GetMsg(ctx, which.Seq)
}

func (sh *shard) getFromLeader(ctx context.Context, which selector) (*jetstream.RawStreamMsg, error) {
	answer, err := callAPI(ctx, sh.store.conn, "STREAM.MSG.GET."+sh.name, which)
	if errorCode(err) == jetstream.JSErrCodeMessageNotFound {
		return nil, jetstream.ErrMsgNotFound
	} else if err != nil {
		return nil, err
	}
	found := &answer.Message
	if found.Seq == 0 {
		return nil, jetstream.ErrInvalidJetStreamResponse
	}
	m := &jetstream.RawStreamMsg{Subject: found.Subject, Sequence: found.Seq, Data: found.Data}
	if len(found.Header) > 0 {
		m.Header, err = nats.DecodeHeadersMsg(found.Header)
	}
	return m, err
}
