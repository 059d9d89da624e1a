package ringlog

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/simdisk"
)

// Random crashes are simulated in package store. These tests walk the cases of
// recovery one by one.

type rig struct {
	t testkit.T
	*Log
	disk *simdisk.Disk
}

func newRig(t testkit.T) *rig {
	d := simdisk.New(1)
	file := testkit.Must(d.Create("log"))
	testkit.OK(t, Format(file, MinSize))
	testkit.OK(t, d.Sync()) // or a power cut could undo the file's name, and leave the file alone
	r := &rig{t: t, Log: &Log{file: file}, disk: d}
	r.reopen()
	return r
}

func (r *rig) reopen() Recovery {
	r.t.Helper()
	log, recovery, err := Open(r.file)
	testkit.OK(r.t, err)
	r.Log = log
	return recovery
}

// group appends records and syncs once.
func (r *rig) group(payloads ...string) (spans []Span) {
	for _, payload := range payloads {
		spans = append(spans, testkit.Must(r.Append([]byte(payload))).Span)
	}
	testkit.OK(r.t, r.Sync())
	return spans
}

func (r *rig) flip(p Pos) {
	offset, _, _ := r.locate(p)
	r.disk.Bytes("log")[offset] ^= 0xFF
}

func (r *rig) holds(want ...string) {
	r.t.Helper()
	var got [][]byte
	for scanner := r.Scan(r.Tail()); ; {
		record, err := scanner.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		testkit.OK(r.t, err)
		got = append(got, testkit.Must(r.Read(record.Span)).Payload)
	}
	testkit.Frames(r.t, got, want...)
}

func TestTornTailOrDamage(t *testing.T) {
	for name, test := range map[string]struct {
		bad      int      // of a, b | c, d: two groups
		survives []string // nil if it is damage
	}{
		"in the last record":                 {3, []string{"a", "b", "c"}},
		"before a good one of the same sync": {2, []string{"a", "b"}},
		"before one that knows it is synced": {1, nil},
	} {
		for _, within := range []Pos{9, Overhead} {
			t.Run(fmt.Sprint(name, " at byte ", within), func(t *testing.T) {
				r := newRig(t)
				spans := append(r.group("a", "b"), r.group("c", "d")...)
				r.flip(spans[test.bad].Pos + within)
				if test.survives != nil {
					testkit.Equal(t, r.reopen().Torn > 0, test.bad < 3 || within == Overhead)
					r.holds(test.survives...)
					return
				}
				before := bytes.Clone(r.disk.Bytes("log"))
				_, _, err := Open(r.file)
				damage, _ := errors.AsType[*DamageError](err)
				testkit.Equal(t, [2]Pos{damage.From, damage.To}, [2]Pos{spans[1].Pos, spans[1].End()})
				testkit.Equal(t, bytes.Equal(r.disk.Bytes("log"), before), true)
			})
		}
	}
}

func TestAbandonedRecordsStayAway(t *testing.T) {
	r := newRig(t)
	spans := r.group("torn", "abandoned")
	r.flip(spans[0].Pos + Overhead)
	r.reopen()
	r.flip(spans[0].Pos + Overhead) // as if a write had happened to complete it
	r.reopen()
	r.holds()
	r.group("anew") // ends where the abandoned record begins
	r.reopen()
	r.holds("anew")
}

// Open erases an abandoned segment's labels, but a failed sync can undo that.
func TestNewerOfTwoSlotsForOneSegmentWins(t *testing.T) {
	for _, slots := range []struct{ stale, newer int64 }{{5, 0}, {0, 5}} {
		r := newRig(t)
		stale := label{id: r.ID(), slotSize: r.SlotSize(), epoch: r.header.epoch}
		r.reopen()
		r.group("a")
		r.group("b")
		r.write(bytes.Clone(r.disk.Bytes("log")[r.slotOffset(0):r.slotOffset(1)]), r.slotOffset(slots.newer))
		r.write(make([]byte, r.SlotSize()), r.slotOffset(slots.stale))
		r.writeLabels(slots.stale, stale.encode())
		r.reopen()
		r.holds("a", "b")
	}
}

func TestRecordsEndingExactlyAtTheWrap(t *testing.T) {
	r := newRig(t)
	for lap := range 3 {
		payload := string(bytes.Repeat([]byte{byte('a' + lap)}, int(r.CapacityAt(r.Size()))-Overhead))
		span := r.group(payload)[0]
		_, err := r.Append(nil)
		testkit.Is(t, err, ErrFull)
		r.reopen()
		r.holds(payload)
		testkit.OK(t, r.Release(span.End()))
		_, err = r.Read(span)
		testkit.Is(t, err, ErrReleased)
		r.reopen()
		r.holds()
	}
}

func TestPayloadCannotPoseAsARecord(t *testing.T) {
	r := newRig(t)
	// The forgery is right in all but the log's secret identity.
	forged := recordHeader{payloadSum: checksum([]byte("fake")), pos: Overhead, epoch: r.header.epoch, length: 4}
	span := r.group(string(append(forged.appendTo(nil, checksum(make([]byte, 16))), "fake"...)))[0]
	r.group("real")
	r.flip(span.Pos)
	scanner := r.Scan(0)
	_, err := scanner.Next()
	testkit.Equal(t, err.(*DamageError).To, span.End()) //nolint:errorlint // it is not wrapped
	testkit.Equal(t, string(testkit.Must(scanner.Next()).Payload), "real")
}

func TestNewerVersionIsRefusedByName(t *testing.T) {
	r := newRig(t)
	header := r.disk.Bytes("log")
	le.PutUint32(header[8:], MaxVersion+1)
	le.PutUint32(header[12:], headerSum(header))
	_, _, err := Open(r.file)
	testkit.Equal(t, err, error(&VersionError{MaxVersion + 1}))
	testkit.Contains(t, err.Error(), fmt.Sprint("format version ", MaxVersion+1))
}

// Whatever is written over a log, each record that it then gives is one that went in.
func FuzzDamagedLog(f *testing.F) {
	for _, offset := range []uint32{0, 4090, minSlotSize, minSlotSize + 70, 2*minSlotSize - 70} {
		f.Add(offset, bytes.Repeat([]byte{0xFF}, 100))
		f.Add(offset, make([]byte, minSlotSize))
	}
	f.Fuzz(func(t *testing.T, offset uint32, junk []byte) {
		r := newRig(t)
		written := map[Pos]string{}
		for i := range 20 {
			payload := string(bytes.Repeat([]byte{byte(i)}, i*100))
			written[r.group(payload)[0].Pos] = payload
		}
		testkit.OK(t, r.Stop())
		copy(r.disk.Bytes("log")[offset%(5*minSlotSize):], junk)
		log, _, err := Inspect(r.file)
		for scanner := (*Scanner)(nil); log != nil && !errors.Is(err, io.EOF); {
			scanner = cmp.Or(scanner, log.Scan(log.Tail()))
			var record Record
			if record, err = scanner.Next(); err == nil {
				testkit.Equal(t, string(record.Payload), written[record.Pos])
			}
		}
		if _, damaged := errors.AsType[*DamageError](err); !damaged {
			testkit.Is(t, err, io.EOF)
		}
	})
}

// A metered file counts the bytes written to it.
type metered struct {
	File
	written int64
}

func (m *metered) WriteAt(b []byte, offset int64) (int, error) {
	m.written += int64(len(b))
	return m.File.WriteAt(b, offset)
}

func TestGrownSpaceIsZeroedOnlyForSmallWrites(t *testing.T) {
	for size, times := range map[int]int64{100: 2, 4000: 1} {
		r := newRig(t)
		for r.Free() > int64(Overhead+size) {
			r.group(string(make([]byte, size)))
		}
		testkit.OK(t, r.Resize(2*MinSize))
		file := &metered{File: r.file}
		for r.file = file; r.Free() > int64(Overhead+size); {
			r.group(string(make([]byte, size)))
		}
		testkit.Equal(t, (file.written+MinSize/2)/MinSize, times)
	}
}

// A power cut tears one copy of the header. The next Open mends it, but its sync fails, so the
// copy is whole only in the system's cache. The Open after that must not take it for durable,
// and overwrite the other.
func TestHeaderOutlastsFailuresInOneRecoveryAfterAnother(t *testing.T) {
	const stepsOfOpen = 7
	r := newRig(t)
	r.group("kept")
	for round := range 40 * stepsOfOpen * stepsOfOpen {
		r.write([]byte("torn"), int64(round%2)*headerSpacing)
		testkit.OK(t, r.sync())
		for _, steps := range []int{round % stepsOfOpen, round / stepsOfOpen % stepsOfOpen} {
			r.disk.Restart()
			r.disk.FailAfter(steps)
			if _, _, err := Open(r.file); err != nil {
				testkit.Is(t, err, simdisk.ErrDown)
			}
		}
		r.disk.CutPower()
		r.reopen()
	}
	r.holds("kept")
}
