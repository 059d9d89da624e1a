package ring

import (
	"errors"
	"math"
	"time"

	"github.com/titanicmq/titanic/ringlog"
)

// The room in the log, drawn with the ring cut open at the oldest live record:
//
//	oldest                             End
//	|                                  |
//	v                                  v
//	+------+---------+------+----------+------------------+-----------+
//	| live | garbage | live | garbage  |     headroom     |  reserve  |
//	+------+---------+------+----------+------------------+-----------+
//	|<---------------------------- capacity ------------------------->|
//
//	capacity  is what the file holds.
//	live      is the records that are still needed; see liveBytes.
//	reserve   is the room that the cleaner needs to copy any live record to End.
//	headroom  is what changes can append before End runs into the reserve.
//	need      is live + reserve, so capacity - need = garbage + headroom.
//
// The cleaner copies the oldest live record to End. That moves oldest past the garbage
// behind that record, which so becomes headroom. The invariants:
//
//  1. need <= capacity. A change is admitted only if this still holds after it, and
//     the file grows first if it has to; see admit.go.
//  2. A change is appended only if its record fits the headroom. Only the cleaner
//     writes into the reserve, so it can always make its next copy.
//  3. It follows that an admitted change gets its headroom within one lap of the
//     cleaner, because one lap turns all garbage into headroom.
//
// The log's Tail lies at or before oldest. The garbage between the two counts as
// headroom, but the log can reuse it only after the reclaimer has released it.

const (
	// growAt is the percentage of the capacity that need may reach before the file grows.
	growAt = 60
	// maxGrowth bounds how much larger the file is planned to become at a time.
	maxGrowth = 256 << 20
	// Between two commits the file grows by a quarter, within these bounds. Some file
	// systems have to write zeros to grow a file, and changes wait meanwhile.
	minPiece, maxPiece = 4 << 20, 32 << 20
	// fullPause is how long to wait before trying a full file system again.
	fullPause = time.Second
)

// A share is a part of the capacity, in sixty-fourths.
type share int64

const wholeShare share = 64

// A space computes the sizes in the picture above, and grows the file.
type space struct {
	env  *Env
	log  *ringlog.Log
	jobs *jobTable

	written  int64     // bytes committed since the last maintenance, which sets the cleaner's pace
	growTo   int64     // the size that the file is growing toward
	diskFull time.Time // when growing last failed
}

func (s *space) capacity() int64 { return s.log.CapacityAt(s.log.Size()) }

func (s *space) need() int64 { return s.jobs.live.total + s.jobs.live.reserve(0) }

// needWith is what need would be with one more record of the given size.
func (s *space) needWith(size int64) int64 {
	return s.jobs.live.total + size + s.jobs.live.reserve(size)
}

// oldest returns the position of a record, or End, before which nothing is live.
func (s *space) oldest() ringlog.Pos {
	if p, anyLive := s.jobs.live.oldest(); anyLive {
		return max(p, s.log.Tail())
	}
	return s.log.End()
}

// headroom allows for the reserve that a new record of the given size would need.
func (s *space) headroom(size int64) int64 {
	return s.capacity() - int64(s.log.End()-s.oldest()) - s.jobs.live.reserve(size)
}

// fits reports whether need is within a share of what a file of the given size holds.
func (s *space) fits(need int64, part share, fileSize int64) bool {
	return need <= s.log.CapacityAt(fileSize)/int64(wholeShare)*int64(part)
}

// sizeFor returns the least size of the file at which need fits a share.
func (s *space) sizeFor(need int64, part share) int64 {
	capacity := (need/int64(part) + 1) * int64(wholeShare)
	return (s.jobs.live.segmentsFor(capacity) + 1) * s.log.SlotSize()
}

// ceiling is the size past which the file never grows, even for a job.Overdraw.
func (s *space) ceiling() int64 { return min(s.env.MaxSize, math.MaxInt64/5) * 5 / 2 }

// growAhead grows the file before a change has to wait for that. It reports whether it
// did.
func (s *space) growAhead() (bool, error) {
	size := s.log.Size()
	if s.growTo-size < s.log.SlotSize() && s.need() > s.capacity()*growAt/100 {
		s.growTo = min(s.env.MaxSize, size+min(size/2, maxGrowth))
	}
	return s.grow(max(s.growTo, s.env.Size))
}

// growFor grows the file, to at most limit, until need fits a share of it. It reports
// whether need fits.
func (s *space) growFor(need int64, part share, limit int64) (bool, error) {
	if !s.fits(need, part, limit) {
		return false, nil
	}
	for !s.fits(need, part, s.log.Size()) {
		if grew, err := s.grow(min(limit, s.ceiling())); !grew {
			return false, err
		}
	}
	return true, nil
}

// grow adds one piece to the file, toward the given size. It reports whether it could.
func (s *space) grow(to int64) (bool, error) {
	size := min(to, s.log.Size()+min(max(s.log.Size()/4, minPiece), maxPiece))
	if size-s.log.Size() < s.log.SlotSize() || s.env.Clock().Sub(s.diskFull) < fullPause {
		return false, nil
	}
	err := s.log.Resize(size)
	if errors.Is(err, ringlog.ErrNoSpace) {
		if s.env.Clock().Sub(s.diskFull) > time.Minute {
			s.env.Logger.Warn("the log cannot grow: the file system is full", "size", s.log.Size())
		}
		s.diskFull = s.env.Clock()
		return false, nil
	}
	return err == nil, err
}
