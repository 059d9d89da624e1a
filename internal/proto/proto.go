// Package proto has the parts of the Titanic protocol that the client and the
// server share. docs/protocol.md specifies them.
package proto

import (
	"time"

	"github.com/titanicmq/titanic/internal/frame"
)

// The services. The first three are those of RFC 9.
const (
	Request  = "titanic.request"
	Reply    = "titanic.reply"
	Close    = "titanic.close"
	Wait     = "titanic.wait"
	Submit   = "titanic.submit"
	Batch    = "titanic.batch"
	Retry    = "titanic.retry"
	Service  = "titanic.service"
	Cancel   = "titanic.cancel"
	Info     = "titanic.info"
	Call     = "titanic.call"
	Run      = "titanic.run"
	Schedule = "titanic.schedule"
)

// A call to titanic.call takes up memory for as long as it is held. So it is limited in size and in time.
const (
	MaxCall     = 32 << 10
	MaxCallHold = 5 * time.Second
)

// MaxOptions bounds the bytes of a job's options. It has room for the longest list of dependencies.
const MaxOptions = 1 << 20

// A Status is the code that begins every reply.
type Status string

// The only codes that RFC 9 allows.
const (
	OK      Status = "200"
	Pending Status = "300"
	Unknown Status = "400"
	Error   Status = "500"
)

// FailedPrefix begins the cause of a 500 which means that the job has failed. Any other
// 500 is about the server.
const FailedPrefix = "failed: "

// Unavailable is the cause of a 500 from a server that cannot reach its store. Another
// node of the cluster may be able to.
const Unavailable = "the store is not available"

// TooManyFrames is why a body of more than frame.MaxCount frames is refused.
const TooManyFrames = "the body has more than 1048576 frames"

// With returns a reply whose first frame is the status alone, followed by the given
// frames.
func (s Status) With(content ...[]byte) [][]byte { return append(frame.Text(string(s)), content...) }

// Because returns a reply of one frame, which holds the status and its cause.
func (s Status) Because(cause string) [][]byte { return frame.Text(string(s) + " " + cause) }
