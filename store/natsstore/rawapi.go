package natsstore

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// A rawConfig is a stream's configuration with every field that the server has,
// also those that the client library does not know and would reset.
type rawConfig map[string]json.RawMessage

// An apiAnswer has the fields that are needed of any answer.
type apiAnswer struct {
	Error   *jetstream.APIError `json:"error"`
	Config  rawConfig           `json:"config"`
	Message struct {
		Subject string `json:"subject"`
		Seq     uint64 `json:"seq"`
		Header  []byte `json:"hdrs"`
		Data    []byte `json:"data"`
	} `json:"message"`
}

// callAPI makes a request to JetStream that the client library has no call for.
func callAPI[R selector | rawConfig | struct{}](ctx context.Context, conn *nats.Conn, call string, request R) (answer apiAnswer, err error) {
	body, err := json.Marshal(request)
	if err != nil {
		return answer, err
	}
	reply, err := conn.RequestWithContext(ctx, jetstream.DefaultAPIPrefix+call, body)
	if err != nil {
		return answer, err
	}
	if err := json.Unmarshal(reply.Data, &answer); err != nil {
		return answer, fmt.Errorf("read the answer to %s: %w", call, err)
	}
	if answer.Error != nil {
		return answer, answer.Error
	}
	return answer, nil
}
