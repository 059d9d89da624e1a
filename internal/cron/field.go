package cron

import (
	"fmt"
	"strconv"
	"strings"
)

// A field describes one of the five fields of an expression.
type field struct {
	name      string
	low, high int
	names     []string // of the values from low upward
	wraps     bool     // high is another way to write low, as 7 is for Sunday
}

var fields = [...]field{
	{name: "minute", low: 0, high: 59},
	{name: "hour", low: 0, high: 23},
	{name: "day-of-month", low: 1, high: 31},
	{name: "month", low: 1, high: 12, names: strings.Fields(
		"january february march april may june july august september october november december")},
	{name: "weekday", low: 0, high: 7, wraps: true, names: strings.Fields(
		"sunday monday tuesday wednesday thursday friday saturday")},
}

func (f field) parse(text string) (values set, err error) {
	for item := range strings.SplitSeq(text, ",") {
		rangeText, stepText, hasStep := strings.Cut(item, "/")
		first, last, err := f.parseRange(rangeText, hasStep)
		if err != nil {
			return 0, err
		}
		step := 1
		if hasStep {
			if step, err = f.parseStep(stepText); err != nil {
				return 0, err
			}
		}
		for value := first; value <= last; value += step {
			values |= 1 << f.unwrap(value)
		}
	}
	return values, nil
}

// parseRange reads *, a value or a range. Before a step, a value starts a range.
func (f field) parseRange(text string, hasStep bool) (first, last int, err error) {
	if text == "*" {
		return f.low, f.high, nil
	}
	firstText, lastText, isRange := strings.Cut(text, "-")
	if first, err = f.parseValue(firstText); err != nil {
		return 0, 0, err
	}
	if !isRange {
		if hasStep {
			return f.unwrap(first), f.high, nil
		}
		return first, first, nil
	}
	if last, err = f.parseValue(lastText); err != nil {
		return 0, 0, err
	}
	switch {
	case first <= last:
		return first, last, nil
	case f.wraps && first == f.high:
		return f.low, last, nil
	case f.wraps && last == f.low:
		return first, f.high, nil
	}
	return 0, 0, fmt.Errorf("the range %q runs backward: want the lower value first, or two ranges such as %d-%d,%d-%d",
		text, first, f.high, f.low, last)
}

// parseStep refuses a step beyond the field, since */90 would not mean every 90 minutes.
func (f field) parseStep(text string) (int, error) {
	limit := f.high - f.low + 1
	if f.wraps {
		limit--
	}
	step, ok := number(text)
	switch {
	case !ok || step == 0:
		return 0, fmt.Errorf("%q is not a step: want a number from 1 to %d", text, limit)
	case step > limit:
		return 0, fmt.Errorf("the step %q is too large: want a number from 1 to %d, or @every for a longer interval", text, limit)
	}
	return step, nil
}

func (f field) parseValue(text string) (int, error) {
	if value, ok := f.lookUp(text); ok {
		return value, nil
	}
	wanted := fmt.Sprintf("want *, or a number from %d to %d", f.low, f.high)
	if f.names != nil {
		wanted += fmt.Sprintf(", or a name from %.3s to %.3s", f.names[0], f.names[len(f.names)-1])
	}
	switch {
	case text == "":
		return 0, fmt.Errorf("a value is missing: %s", wanted)
	case f.isQuartz(text):
		return 0, fmt.Errorf("%q is Quartz syntax (L, W, # or ?), which is not supported: %s", text, wanted)
	}
	return 0, fmt.Errorf("%q is not a valid value: %s", text, wanted)
}

// lookUp reads a number within the field, a name, or a name's first three letters.
func (f field) lookUp(text string) (value int, ok bool) {
	for i, name := range f.names {
		if strings.EqualFold(text, name) || strings.EqualFold(text, name[:3]) {
			return f.low + i, true
		}
	}
	value, ok = number(text)
	return value, ok && f.low <= value && value <= f.high
}

// isQuartz reports whether text, which is no value, is like ?, 5#2, L, LW, 15W or friL.
func (f field) isQuartz(text string) bool {
	rest := strings.TrimRight(text, "LWlw")
	_, isValue := f.lookUp(rest)
	return rest == "" || isValue || strings.ContainsAny(text, "#?")
}

func (f field) unwrap(value int) int {
	if f.wraps && value == f.high {
		return f.low
	}
	return value
}

// number reads decimal digits with no sign.
func number(text string) (int, bool) {
	n, err := strconv.ParseUint(text, 10, 31)
	return int(n), err == nil
}
