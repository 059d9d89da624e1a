package cron_test

import (
	"math"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/cron"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/timetext"
)

func at(text string) time.Time { return testkit.Must(timetext.ParseTime(text)) }

func written(times ...time.Time) (texts []string) {
	for _, t := range times {
		texts = append(texts, t.Format(time.RFC3339Nano))
	}
	return texts
}

// fires checks the ticks that follow an instant, with their offsets, by Next and by Between.
func fires(t *testing.T, expression, zone, after string, want ...string) {
	t.Helper()
	e := testkit.Must(cron.Parse(expression, zone))
	ticks := []time.Time{e.Next(at(after))}
	for len(ticks) < len(want) {
		ticks = append(ticks, e.Next(ticks[len(ticks)-1]))
	}
	testkit.Equal(t, written(ticks...), want)
	count, last := e.Between(ticks[0].UTC(), ticks[len(ticks)-1], math.MaxInt)
	testkit.Equal(t, count, int64(len(want)))
	testkit.Equal(t, written(last...), want)
}

func TestNextIsStrictlyLater(t *testing.T) {
	fires(t, "* * * * *", "", "2027-01-01T00:00:00Z", "2027-01-01T00:01:00Z")
	fires(t, "* * * * *", "", "2027-01-01T00:00:59.999999999Z", "2027-01-01T00:01:00Z")
	fires(t, "* * * * *", "", "1969-12-31T23:58:59.5Z", "1969-12-31T23:59:00Z", "1970-01-01T00:00:00Z")
	fires(t, "@daily", "", "0001-01-01T00:00:00Z", "0001-01-02T00:00:00Z")
}

func TestADayWithAWeekdayMeansEither(t *testing.T) {
	fires(t, "0 0 13 * fri", "", "2027-01-07T00:00:00Z", "2027-01-08T00:00:00Z", "2027-01-13T00:00:00Z", "2027-01-15T00:00:00Z")
	fires(t, "0 0 30 2 mon", "", "2027-01-01T00:00:00Z", "2027-02-01T00:00:00Z", "2027-02-08T00:00:00Z")
}

func TestAWildcardDayWithAStepMeansBoth(t *testing.T) {
	fires(t, "0 0 */2 * fri", "", "2027-01-01T00:00:00Z", "2027-01-15T00:00:00Z", "2027-01-29T00:00:00Z", "2027-02-05T00:00:00Z")
	fires(t, "0 0 1-7 * */7", "", "2027-01-01T00:00:00Z", "2027-01-03T00:00:00Z", "2027-02-07T00:00:00Z")
}

func TestALeapDayFiresAcross2100(t *testing.T) {
	fires(t, "0 0 29 2 *", "", "2093-01-01T00:00:00Z", "2096-02-29T00:00:00Z", "2104-02-29T00:00:00Z")
	fires(t, "0 0 29 2 */7", newYork, "2061-01-01T00:00:00Z", "2088-02-29T00:00:00-05:00", "2128-02-29T00:00:00-05:00")
}

func TestEveryCountsRealTimeFromTheGivenInstant(t *testing.T) {
	fires(t, "@every 1d", newYork, "2027-03-13T17:00:00Z", "2027-03-14T13:00:00-04:00", "2027-03-15T13:00:00-04:00")
	fires(t, "@every 10.001ms", "", "2027-01-01T00:00:00.000000007Z", "2027-01-01T00:00:00.010001007Z", "2027-01-01T00:00:00.020002007Z")
}

func TestTicksEndWithTheYear9999(t *testing.T) {
	for zone, offset := range map[string]string{"": "Z", newYork: "-05:00", "Asia/Tokyo": "+09:00"} {
		for _, expression := range []string{"* * * * *", "@every 1m"} {
			e, final := testkit.Must(cron.Parse(expression, zone)), "9999-12-31T23:59:00"+offset
			fires(t, expression, zone, "9999-12-31T23:58:00"+offset, final)
			testkit.Equal(t, e.Next(at(final)), time.Time{})
			testkit.Equal(t, e.Next(at(final).AddDate(1e6, 0, 0)), time.Time{})
			count, _ := e.Between(at(final), at(final).AddDate(1e6, 0, 0), 0)
			testkit.Equal(t, count, 1)
		}
	}
}

func TestBetweenIncludesBothEndsAndKeepsTheLast(t *testing.T) {
	first := at("2027-01-01T00:00:00Z")
	all := written(first, first.Add(time.Hour), first.Add(2*time.Hour), first.Add(3*time.Hour))
	for _, expression := range []string{"@hourly", "@every 1h"} {
		e := testkit.Must(cron.Parse(expression, ""))
		for keep, want := range map[int][]string{math.MinInt: nil, 0: nil, 1: all[3:], 2: all[2:], 3: all[1:], 4: all, 5: all} {
			count, last := e.Between(first, first.Add(3*time.Hour), keep)
			testkit.Equal(t, count, 4)
			testkit.Equal(t, written(last...), want)
		}
		for gap, want := range map[time.Duration]int64{-1: 0, 0: 1, time.Hour - 1: 1, time.Hour: 2} {
			count, last := e.Between(first, first.Add(gap), 5)
			testkit.Equal(t, count, want)
			testkit.Equal(t, last == nil, want == 0)
		}
	}
}

func TestBetweenCountsTenYearsOfMinutes(t *testing.T) {
	first, until := at("2030-01-01T00:00:00-05:00"), at("2040-01-01T00:00:00-05:00")
	count, last := testkit.Must(cron.Parse("* * * * *", newYork)).Between(first, until, 2)
	testkit.Equal(t, count, 3652*24*60+1)
	testkit.Equal(t, written(last...), written(until.Add(-time.Minute), until))
}

func TestBetweenCountsIntervalsOverMoreThanADurationHolds(t *testing.T) {
	e := testkit.Must(cron.Parse("@every 10ms", ""))
	count, last := e.Between(at("2000-01-01T00:00:00.000000005Z"), at("2400-01-01T00:00:00.000000004Z"), 1)
	testkit.Equal(t, count, 146097*24*60*60*100)
	testkit.Equal(t, written(last...), []string{"2399-12-31T23:59:59.990000005Z"})
}

func BenchmarkNext(b *testing.B) {
	e, from := testkit.Must(cron.Parse("30 2 * * mon-fri", newYork)), at("2030-01-01T00:00:00Z")
	for b.Loop() {
		e.Next(from)
	}
}

func BenchmarkBetweenOverTenYearsOfMinutes(b *testing.B) {
	e, first := testkit.Must(cron.Parse("* * * * *", newYork)), at("2030-01-01T00:00:00Z")
	b.ReportAllocs()
	for b.Loop() {
		e.Between(first, first.AddDate(10, 0, 0), 100)
	}
}
