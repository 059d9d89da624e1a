package tsp

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/titanicmq/titanic/internal/proto"
)

// parseReply returns the frames that follow a reply's status, or the error that the
// status stands for. In the reply to a poll, 400 always means that the job is unknown,
// whatever text the server adds, because the Client sends only well-formed UUIDs.
func parseReply(service string, id ID, reply [][]byte) ([][]byte, error) {
	if string(reply[0]) == string(proto.OK) { // a fast path, which allocates nothing
		return reply[1:], nil
	}
	polled := service == proto.Reply || service == proto.Wait
	code, cause, _ := strings.Cut(string(reply[0]), " ")
	reason, failed := strings.CutPrefix(cause, proto.FailedPrefix)
	switch status := proto.Status(code); {
	case status == proto.OK:
		return reply[1:], nil
	case status == proto.Pending:
		return nil, ErrPending
	case status == proto.Unknown && (cause == "" || polled):
		return nil, ErrUnknown
	case status == proto.Unknown:
		return nil, &RejectedError{cause}
	case status == proto.Error && failed:
		return nil, &FailedError{id, reason}
	case status == proto.Error:
		return nil, &ServerError{cause}
	}
	return nil, fmt.Errorf("the server answered with %.40q, which is no TSP status", reply[0])
}

// reportsStoreUnavailable reports whether a reply, or any reply in a batch, comes from
// a node that cannot reach its store, so that the call should go to another node. It is
// false for titanic.request, which carries no ID: sending that again could make a
// second job.
func reportsStoreUnavailable(service string, reply [][]byte) bool {
	unavailable := func(reply [][]byte) bool { return string(reply[0]) == string(proto.Error)+" "+proto.Unavailable }
	if service == proto.Batch && len(reply) == 2 {
		replies, _ := proto.Unpack(reply[1]) // parsing the batch reports the error later
		return slices.ContainsFunc(replies, unavailable)
	}
	return service != proto.Request && unavailable(reply)
}

// parseSubmitReply returns the ID in the reply to a submit.
func parseSubmitReply(reply [][]byte) (ID, error) {
	frames, err := parseReply(proto.Submit, ID{}, reply)
	if err != nil {
		return ID{}, err
	}
	if len(frames) == 0 {
		return ID{}, errors.New("the server accepted the job but sent no UUID")
	}
	return ParseID(string(frames[0]))
}

// decodeAnswer reads the frames after a status, which are to be one JSON object.
func decodeAnswer[T any](frames [][]byte, err error) (none T, _ error) {
	if err != nil {
		return none, err
	}
	if len(frames) != 1 {
		return none, fmt.Errorf("the server sent %d frames in the place of one JSON object", len(frames))
	}
	var answer T
	if err := json.Unmarshal(frames[0], &answer); err != nil {
		return none, fmt.Errorf("the server sent unreadable JSON: %w", err)
	}
	return answer, nil
}
