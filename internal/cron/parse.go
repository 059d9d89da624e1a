package cron

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/titanicmq/titanic/internal/timetext"
)

const (
	maxLength   = 255
	minInterval = 10 * time.Millisecond
	maxInterval = 36525 * 24 * time.Hour // 100 years

	wantFields = "want five fields (minute hour day-of-month month weekday)"
	wantNames  = "want @yearly, @annually, @monthly, @weekly, @daily, @midnight, @hourly or @every DURATION"
)

var shorthands = map[string]string{
	"@yearly":   "0 0 1 1 *",
	"@annually": "0 0 1 1 *",
	"@monthly":  "0 0 1 * *",
	"@weekly":   "0 0 * * 0",
	"@daily":    "0 0 * * *",
	"@midnight": "0 0 * * *",
	"@hourly":   "0 * * * *",
}

// Parse reads an expression in an IANA zone. The zone "" means UTC, and "Local" is
// refused. So is an expression that never fires. The error says what is wrong, in
// which field, and what is wanted.
func Parse(expression, zone string) (Expression, error) {
	if len(expression) > maxLength {
		return Expression{}, fmt.Errorf("the cron expression has %d bytes: want at most %d", len(expression), maxLength)
	}
	location, err := loadZone(zone)
	if err != nil {
		return Expression{}, err
	}
	e := Expression{zone: location}
	if err := e.parse(strings.Fields(expression)); err != nil {
		return Expression{}, fmt.Errorf("cron expression %q: %w", expression, err)
	}
	return e, nil
}

func (e *Expression) parse(words []string) (err error) {
	if len(words) == 0 {
		return errors.New("it is empty: " + wantFields)
	}
	switch first := strings.ToLower(words[0]); {
	case strings.HasPrefix(first, "tz="), strings.HasPrefix(first, "cron_tz="):
		return fmt.Errorf("the prefix %q is not supported: give the time zone separately", words[0])
	case first == "@every":
		e.every, err = parseInterval(words[1:])
		return err
	case strings.HasPrefix(first, "@"):
		if words, err = expandShorthand(words); err != nil {
			return err
		}
	}
	if e.calendar, err = parseCalendar(words); err != nil {
		return err
	}
	if !e.keepsFiring() {
		return fmt.Errorf("it never fires, since the clocks in %q skip every time that it matches: choose another hour", e.zone)
	}
	return nil
}

// keepsFiring reports whether there are ticks under the zone's latest rules. It
// searches one cycle of the calendar, after which dates and weekdays repeat.
func (e Expression) keepsFiring() bool {
	const cycleYears = 400
	return !e.Next(e.end().AddDate(-cycleYears, 0, -1)).IsZero()
}

func expandShorthand(words []string) ([]string, error) {
	name := strings.ToLower(words[0])
	expansion, known := shorthands[name]
	switch {
	case name == "@reboot":
		return nil, errors.New("@reboot is not supported, since it names no time: " + wantNames)
	case !known:
		return nil, fmt.Errorf("the name %q is unknown: %s", words[0], wantNames)
	case len(words) > 1:
		return nil, fmt.Errorf("%q follows %s: want nothing after it", words[1], name)
	}
	return strings.Fields(expansion), nil
}

func parseInterval(words []string) (time.Duration, error) {
	if len(words) != 1 {
		return 0, errors.New("want one duration after @every, such as 90s, 1h30m or 7d")
	}
	interval, err := timetext.ParseDuration(words[0])
	switch {
	case err != nil:
		return 0, err
	case interval < minInterval:
		return 0, fmt.Errorf("the interval %q is too short: want at least %v", words[0], minInterval)
	case interval > maxInterval:
		return 0, fmt.Errorf("the interval %q is too long: want at most 100 years (36525d)", words[0])
	case interval%time.Microsecond != 0:
		return 0, fmt.Errorf("the interval %q is too precise: want whole microseconds", words[0])
	}
	return interval, nil
}

func parseCalendar(words []string) (c calendar, err error) {
	switch n := len(words); {
	case n == 1:
		return calendar{}, fmt.Errorf("it has 1 field: %s, or a name such as @daily", wantFields)
	case n == 6, n == 7:
		return calendar{}, fmt.Errorf("it has %d fields: %s, with no seconds or year; for seconds, write @every 30s", n, wantFields)
	case n != len(fields):
		return calendar{}, fmt.Errorf("it has %d fields: %s", n, wantFields)
	}
	for i, values := range []*set{&c.minutes, &c.hours, &c.days, &c.months, &c.weekdays} {
		if *values, err = fields[i].parse(words[i]); err != nil {
			return calendar{}, fmt.Errorf("in the %s field, %w", fields[i].name, err)
		}
	}
	const allHours = 1<<24 - 1
	minutes, hours, days, months, weekdays := words[0], words[1], words[2], words[3], words[4]
	c.realTime = isWildcard(minutes) || isWildcard(hours) || c.hours == allHours
	c.eitherDay = !isWildcard(days) && !isWildcard(weekdays)
	if !c.hasDate() {
		return calendar{}, fmt.Errorf("it never fires, since no month in %q has a day in %q: want a date that exists", months, days)
	}
	return c, nil
}

func isWildcard(text string) bool { return strings.HasPrefix(text, "*") }
