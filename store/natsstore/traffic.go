package natsstore

import (
	"context"
	"errors"
	"time"
)

const (
	// maxTraffic bounds the bytes of bodies on their way. A server hangs up on a
	// client for whom 64 MiB are waiting, and bodies come in base64.
	maxTraffic = 32 << 20
	// smallBody is the size up to which a body is not counted as traffic.
	smallBody = 8 << 10
	// slowestRate is the bytes a second that the cluster is trusted to move.
	slowestRate = 4 << 20
)

// reserveTraffic waits until a body fits within maxTraffic, and counts it until done is
// called.
func (s *Store) reserveTraffic(size int) (done func()) {
	n := int64(min(size, maxTraffic))
	if n <= smallBody || s.trafficLimit.Acquire(s.ctx, n) != nil { // then the Store has stopped, and the call fails
		return func() {}
	}
	s.traffic.Add(n)
	return func() {
		s.traffic.Add(-n)
		s.trafficLimit.Release(n)
	}
}

func (s *Store) transferTime() time.Duration {
	return time.Duration(s.traffic.Load()) * time.Second / slowestRate
}

// answerTimeout is how long an answer may take, given the present traffic.
func (s *Store) answerTimeout() time.Duration { return s.cfg.Timeout + s.transferTime() }

// maxAnswerTimeout is the most that answerTimeout can be.
func (s *Store) maxAnswerTimeout() time.Duration {
	return s.cfg.Timeout + maxTraffic/slowestRate*time.Second
}

// within makes a request, and fails with context.DeadlineExceeded once no time is
// left. The time can grow meanwhile, since a large body may get ahead of the answer.
func (s *Store) within(left func() time.Duration, request func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(s.dialer.connContext(s.ctx))
	defer cancel(nil)
	var expire func()
	expire = func() {
		if more := left(); more > 0 && ctx.Err() == nil {
			time.AfterFunc(more, expire)
		} else {
			cancel(context.DeadlineExceeded)
		}
	}
	defer time.AfterFunc(left(), expire).Stop()
	err := request(ctx)
	if errors.Is(err, context.Canceled) && errors.Is(context.Cause(ctx), context.DeadlineExceeded) {
		return context.DeadlineExceeded
	}
	return err
}
