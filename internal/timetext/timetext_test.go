package timetext_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/timetext"
)

func TestADurationMayHaveDays(t *testing.T) {
	const day = 24 * time.Hour
	for text, want := range map[string]time.Duration{
		"7d": 7 * day, "1.5d": 36 * time.Hour, ".5d": 12 * time.Hour, "1d12h30m": day + 750*time.Minute, "2h1d": 26 * time.Hour,
		"-1d1h": -25 * time.Hour, "+1d": day, "0d": 0, "0": 0, "1.5s": 1500 * time.Millisecond, "106751d": 106751 * day,
	} {
		testkit.Equal(t, testkit.Must(timetext.ParseDuration(text)), want)
	}
	for _, text := range []string{"", "d", "7", "7D", "7 d", "7days", "1dd", "1d2", "1d-1h", "1e3d", "106752d", "106751d24h", "99999999999d"} {
		_, err := timetext.ParseDuration(text)
		testkit.Contains(t, fmt.Sprint(err), fmt.Sprintf("%q", text))
	}
}

func TestATimeNeedsItsZoneInAnyCommonForm(t *testing.T) {
	want := time.Date(2030, 1, 2, 13, 4, 5, 0, time.UTC)
	for _, text := range []string{
		"2030-01-02T13:04:05Z", "2030-01-02 13:04:05Z", "2030-01-02T15:04:05+02:00", "2030-01-02T15:04:05+0200",
		"2030-01-02 15:04:05+02", "2030-01-02 07:34:05 -0530", "2030-01-02 15:04:05.000 +02:00",
	} {
		testkit.Equal(t, testkit.Must(timetext.ParseTime(text)).UTC(), want)
	}
	for _, text := range []string{"", "2030-01-02", "2030-01-02 15:04:05", "2030-01-02 15:04:05 CET", "2030-02-30 15:04:05Z", "2030-01-02T15:04:05+2"} {
		_, err := timetext.ParseTime(text)
		testkit.Contains(t, fmt.Sprint(err), "with its zone")
	}
}
