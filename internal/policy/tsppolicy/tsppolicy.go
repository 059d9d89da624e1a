// Package tsppolicy is all that our broker knows about Titanic.
package tsppolicy

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/policy"
	"github.com/titanicmq/titanic/internal/proto"
)

// Policy implements policy.Policy for the titanic.* services and the workers of jobs.
type Policy struct {
	// MaxMessage is the server's limit on requests and replies, or zero if that is not known.
	MaxMessage int
}

func isTitanic(service string) bool { return strings.HasPrefix(service, "titanic.") }

// Traits orders submits, so that they can be pipelined. It also keeps every call
// behind its client's polls, or a close could overtake the poll for the same job.
func (p Policy) Traits(service string, body [][]byte) policy.Traits {
	if !isTitanic(service) {
		return policy.Traits{}
	}
	traits := policy.Traits{HasStatus: true, WaitsForPolls: true, MaxBody: cmp.Or(p.MaxMessage, frame.MaxSize)}
	switch service {
	case proto.Request:
		traits.Ordered = true
	case proto.Submit:
		traits.Ordered, traits.MaxBody = true, traits.MaxBody+proto.MaxOptions
	case proto.Reply:
		traits.Poll, traits.OnlyReads = policy.QuickPoll, true
	case proto.Wait:
		traits.Poll, traits.OnlyReads = policy.LongPoll, true
	case proto.Call:
		traits.Poll, traits.MaxBody = policy.LongPoll, proto.MaxCall
	case proto.Batch:
		traits.MaxBody = proto.BatchLimit(traits.MaxBody)
		// The name may also occur in a job's request. That mistake costs only speed.
		if bytes.Contains(body[0], []byte(proto.Reply)) {
			traits.Poll = policy.QuickPoll
		}
	}
	return traits
}

// Rejected returns status 400.
func (Policy) Rejected(why string) [][]byte { return proto.Unknown.Because(why) }

// TooLarge names the limit.
func (p Policy) TooLarge(bytes int64) string {
	if p.MaxMessage == 0 {
		return fmt.Sprintf("the body is too large: about %d bytes, and a server's --max-message is at most %d", bytes, frame.MaxSize)
	}
	return fmt.Sprintf("the body is too large: about %d bytes, and the server's --max-message is %d", bytes, p.MaxMessage)
}

// Undelivered returns status 500.
func (Policy) Undelivered(cause error) [][]byte { return proto.Error.Because(cause.Error()) }

// MayCall looks inside a call to Titanic for the service that it is about. The
// broker has to check that, since a Titanic beside it never learns who is calling.
func (p Policy) MayCall(limits curve.Limits, service string, body [][]byte) bool {
	if !limits.Plays(curve.Submit) {
		return false
	}
	covers := func(i int) bool { return i >= len(body) || limits.Covers(string(body[i])) }
	switch service {
	case proto.Request:
		return covers(0)
	case proto.Submit:
		return covers(1)
	case proto.Call:
		return covers(2)
	case proto.Reply, proto.Wait, proto.Close, proto.Retry, proto.Cancel, proto.Info, proto.Run:
		return true // knowing the UUID is the permission
	case proto.Schedule:
		// The server confines the call to the service that it names. With none, it is about all.
		return len(body) < 2 || len(limits.Services) == 0 || len(body[1]) > 0 && covers(1)
	case proto.Service:
		onlyReads := len(body) < 2 || string(body[1]) == "{}"
		return covers(0) && (limits.Role == "" || onlyReads)
	case proto.Batch:
		calls, err := proto.Unpack(body[0])
		return err == nil && !slices.ContainsFunc(calls, func(call [][]byte) bool {
			name := string(call[0])
			// Titanic refuses an MMI call in a batch by itself.
			return name == proto.Batch || !strings.HasPrefix(name, "mmi.") && !p.MayCall(limits, name, call[1:])
		})
	}
	return !isTitanic(service) && limits.Covers(service)
}

// MayWork keeps keys with limits from posing as Titanic, which sees every job.
func (Policy) MayWork(limits curve.Limits, service string) bool {
	return limits.Plays(curve.Work) && limits.Covers(service) && !isTitanic(service)
}

// DispatcherService returns titanic.request.
func (Policy) DispatcherService() string { return proto.Request }

// MaySee lets every key find out whether Titanic is there.
func (Policy) MaySee(limits curve.Limits, service string) bool {
	return limits.Covers(service) || isTitanic(service)
}

// MaxReply returns MaxMessage.
func (p Policy) MaxReply() int { return p.MaxMessage }

// Failed reports whether a reply is a verdict of failure.
func (Policy) Failed(reply [][]byte) bool {
	verdict, _ := proto.ReadVerdict(reply)
	return verdict != proto.Succeeded && verdict != proto.Snooze
}

// Content leaves out a job's identity, since that has the attempt's number in it.
func (Policy) Content(request [][]byte) [][]byte {
	if _, _, content, identified := proto.ReadIdentity(request); identified {
		return content
	}
	return request
}
