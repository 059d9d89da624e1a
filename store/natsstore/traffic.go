package natsstore

import "time"

const (
	// maxTraffic bounds the bytes of bodies on their way. A server hangs up on a
	// client for whom 64 MiB are waiting, and bodies come in base64.
	maxTraffic = 32 << 20
	// smallBody is not worth counting.
	smallBody = 8 << 10
	// slowestRate is the bytes a second that the cluster is trusted to move.
	slowestRate = 4 << 20
)

// carry waits until there is room to move a body.
func (s *Store) carry(size int) (done func()) {
	n := int64(min(size, maxTraffic))
	if n <= smallBody || s.room.Acquire(s.ctx, n) != nil { // then the Store has stopped, and the call fails
		return func() {}
	}
	s.traffic.Add(n)
	return func() {
		s.traffic.Add(-n)
		s.room.Release(n)
	}
}

func (s *Store) transferTime() time.Duration {
	return time.Duration(s.traffic.Load()) * time.Second / slowestRate
}

// patience is how long an answer may take now.
func (s *Store) patience() time.Duration { return s.cfg.Timeout + s.transferTime() }
