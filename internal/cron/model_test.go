package cron_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"
)

// A model is a random expression with its meaning. It shares nothing with the
// package: it parses no text, and reads the wall clock once a minute.
type model struct {
	minute, hour, day, month, weekday modelField
}

type modelField struct {
	text   string
	values [60]bool
}

func (m *model) String() string {
	return strings.Join([]string{m.minute.text, m.hour.text, m.day.text, m.month.text, m.weekday.text}, " ")
}

// randomModel favours values near a wall time, so that the expression often matches there.
func randomModel(r *rand.Rand, near time.Time) *model {
	m := &model{
		minute:  randomField(r, 0, 59, near.Minute(), 5),
		hour:    randomField(r, 0, 23, near.Hour(), 10),
		day:     randomField(r, 1, 31, near.Day(), 65),
		month:   randomField(r, 1, 12, int(near.Month()), 85),
		weekday: randomField(r, 0, 7, int(near.Weekday()), 65),
	}
	m.weekday.values[0] = m.weekday.values[0] || m.weekday.values[7]
	return m
}

func randomField(r *rand.Rand, low, high, near, percentStar int) (f modelField) {
	var items []string
	add := func(text string, first, last, step int) {
		items = append(items, text)
		for value := range f.values {
			if first <= value && value <= last && (value-first)%step == 0 {
				f.values[value] = true
			}
		}
	}
	if r.IntN(100) < percentStar {
		add("*", low, high, 1)
		f.text = "*"
		return f
	}
	for range 1 + r.IntN(3) {
		first := min(max(near+r.IntN(3)-1, low), high-1)
		if r.IntN(3) == 0 {
			first = low + r.IntN(high-low)
		}
		last, step := first+r.IntN(high-first+1), 1+r.IntN(high/2)
		switch r.IntN(12) {
		case 0:
			add(fmt.Sprintf("*/%d", step), low, high, step)
		case 1:
			add(fmt.Sprintf("%d/%d", first, step), first, high, step)
		case 2:
			add(fmt.Sprintf("%d-%d/%d", first, last, step), first, last, step)
		case 3:
			add(fmt.Sprintf("%d-%d", first, last), first, last, 1)
		case 4:
			add(fmt.Sprintf("%d-%d", low, high), low, high, 1)
		default:
			add(fmt.Sprint(first), first, first, 1)
		}
	}
	f.text = strings.Join(items, ",")
	return f
}

// A reading is an instant, with the wall time that it shows written as if in UTC.
type reading struct{ instant, wall time.Time }

func read(instant time.Time) reading {
	_, offset := instant.Zone()
	return reading{instant, instant.UTC().Add(time.Duration(offset) * time.Second)}
}

func (m *model) matches(wall time.Time) bool {
	if !m.minute.values[wall.Minute()] || !m.hour.values[wall.Hour()] || !m.month.values[wall.Month()] {
		return false
	}
	if m.day.text[0] == '*' || m.weekday.text[0] == '*' {
		return m.day.values[wall.Day()] && m.weekday.values[wall.Weekday()]
	}
	return m.day.values[wall.Day()] || m.weekday.values[wall.Weekday()]
}

// ticks takes one reading a minute. The first must not be of a repeated time.
func (m *model) ticks(readings []reading) (ticks []time.Time) {
	everyHour := true
	for _, matches := range m.hour.values[:24] {
		everyHour = everyHour && matches
	}
	realTime := everyHour || m.minute.text[0] == '*' || m.hour.text[0] == '*'
	unseen := readings[0].wall
	for _, now := range readings {
		due := false
		if realTime {
			due = m.matches(now.wall)
		} else {
			for ; !unseen.After(now.wall); unseen = unseen.Add(time.Minute) {
				due = due || m.matches(unseen)
			}
		}
		if due {
			ticks = append(ticks, now.instant)
		}
	}
	return ticks
}
