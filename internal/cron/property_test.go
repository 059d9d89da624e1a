package cron_test

import (
	"flag"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/cron"
	"github.com/titanicmq/titanic/internal/testkit"
)

var seed = flag.Uint64("seed", 1, "the seed of the comparison with the model")

var zones = strings.Fields(`
	UTC America/New_York America/Los_Angeles America/St_Johns America/Sao_Paulo America/Havana America/Santiago
	America/Asuncion America/Caracas America/Nuuk America/Scoresbysund America/Ciudad_Juarez America/Metlakatla
	America/Goose_Bay America/Cambridge_Bay America/Argentina/San_Luis Atlantic/Azores Europe/London Europe/Dublin
	Europe/Paris Europe/Lisbon Europe/Moscow Europe/Istanbul Europe/Chisinau Africa/Casablanca Africa/Cairo Africa/Juba
	Asia/Kathmandu Asia/Tehran Asia/Gaza Asia/Jerusalem Asia/Beirut Asia/Pyongyang Asia/Colombo Asia/Dhaka Asia/Kolkata
	Australia/Lord_Howe Australia/Adelaide Australia/Eucla Pacific/Apia Pacific/Chatham Pacific/Kiritimati
	Pacific/Kwajalein Pacific/Norfolk Pacific/Easter Antarctica/Troll Antarctica/Casey Antarctica/Vostok`)

func TestNextAndBetweenAgreeWithAModel(t *testing.T) {
	compareWithModel(t, zones...)
}

func compareWithModel(t *testing.T, names ...string) {
	for _, name := range names {
		r := rand.New(rand.NewPCG(*seed, uint64(crc32.ChecksumIEEE([]byte(name)))))
		for _, center := range instantsOfInterest(r, testkit.Must(time.LoadLocation(name))) {
			var readings []reading
			for gap := -26 * time.Hour; gap <= 26*time.Hour; gap += time.Minute {
				readings = append(readings, read(center.Add(gap)))
			}
			for range 4 {
				near := read(center.Add(-time.Duration(r.IntN(2)) * time.Minute)).wall.Add(time.Minute)
				compare(t, r, randomModel(r, near), readings)
			}
		}
	}
}

// instantsOfInterest returns the end of a leap year after 2037, the zone's largest
// clock change since 1980, and a few of its other changes.
func instantsOfInterest(r *rand.Rand, zone *time.Location) []time.Time {
	offset := func(t time.Time) int { _, seconds := t.Zone(); return seconds }
	var changes []time.Time
	const stride = 10 * 24 * time.Hour
	for t := at("1980-01-01T00:00:00Z").In(zone); t.Year() < 2050; t = t.Add(stride) {
		before, after := t, t.Add(stride)
		if offset(before) == offset(after) {
			continue
		}
		for after.Sub(before) > time.Minute {
			if middle := before.Add((after.Sub(before) / 2).Truncate(time.Minute)); offset(middle) == offset(before) {
				before = middle
			} else {
				after = middle
			}
		}
		changes = append(changes, after)
	}
	instants := []time.Time{time.Date(2040+4*r.IntN(10), time.December, 31, 12, 0, 0, 0, time.UTC).In(zone)}
	if len(changes) == 0 {
		return instants
	}
	size := func(t time.Time) int { jump := offset(t) - offset(t.Add(-time.Minute)); return max(jump, -jump) }
	instants = append(instants, slices.MaxFunc(changes, func(a, b time.Time) int { return size(a) - size(b) }))
	for _, i := range r.Perm(len(changes))[:min(len(changes), 5)] {
		instants = append(instants, changes[i])
	}
	return instants
}

func compare(t *testing.T, r *rand.Rand, m *model, readings []reading) {
	start, center, end := readings[0].instant, readings[len(readings)/2].instant, readings[len(readings)-1].instant
	fail := func(format string, args ...any) {
		t.Helper()
		t.Fatalf("seed %d, %q in %s: "+format, append([]any{*seed, m, start.Location()}, args...)...)
	}
	ticks := m.ticks(readings)
	e, err := cron.Parse(m.String(), start.Location().String())
	if err != nil {
		if len(ticks) > 0 || !strings.Contains(err.Error(), "never fires") {
			fail("%v", err)
		}
		return
	}
	// upTo returns how many ticks are not after an instant.
	upTo := func(instant time.Time) int {
		n, _ := slices.BinarySearchFunc(ticks, instant.Add(time.Nanosecond), time.Time.Compare)
		return n
	}
	within := func(from, to time.Time) time.Time { return from.Add(time.Duration(r.Int64N(int64(to.Sub(from)) + 1))) }

	starts := []time.Time{start, center.Add(-time.Nanosecond), center}
	for range 10 {
		starts = append(starts, within(start, end), within(center.Add(-2*time.Hour), center.Add(2*time.Hour)))
	}
	starts = append(starts, ticks[max(upTo(center)-10, 0):min(upTo(center)+10, len(ticks))]...)
	for _, from := range starts {
		got, i := e.Next(from), upTo(from)
		if i == len(ticks) && !got.After(end) {
			fail("Next(%v) is %v, want it after %v", from, got, end)
		}
		if i < len(ticks) && !got.Equal(ticks[i]) {
			fail("Next(%v) is %v, want %v", from, got, ticks[i])
		}
	}

	if len(ticks) == 0 {
		return
	}
	checkBetween := func(i int, until time.Time, keep int) {
		want := ticks[i:max(i, upTo(until))]
		count, last := e.Between(ticks[i], until, keep)
		if count != int64(len(want)) || !slices.EqualFunc(last, want[max(len(want)-keep, 0):], time.Time.Equal) {
			fail("Between(%v, %v, %d) is %d, %v, want %d", ticks[i], until, keep, count, last, len(want))
		}
	}
	checkBetween(0, end, len(ticks))
	checkBetween(0, center, 1)
	checkBetween(r.IntN(len(ticks)), within(start, end), r.IntN(8))
}
