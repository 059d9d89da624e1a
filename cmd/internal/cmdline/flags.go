package cmdline

import (
	"errors"
	"math"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/internal/timetext"
)

// Bool returns a flag that is off by default.
func Bool(name, usage string) *cli.BoolFlag {
	return &cli.BoolFlag{Name: name, Usage: usage, EnvVars: env(name), DisableDefaultText: true}
}

// String returns a flag for text.
func String(name, value, usage string) cli.Flag {
	return &cli.StringFlag{Name: name, Value: value, Usage: usage, EnvVars: env(name)}
}

// Strings returns a flag that can be repeated, or given as a list with commas.
func Strings(name, byDefault, usage string) cli.Flag {
	return &cli.StringSliceFlag{Name: name, DefaultText: byDefault, Usage: usage, EnvVars: env(name)}
}

// Count returns a flag for a whole number, which must be at least the given one.
func Count(name string, value, least int, byDefault, usage string) cli.Flag {
	return &cli.IntFlag{
		Name: name, Value: value, Base: 10, DefaultText: byDefault, Usage: usage, EnvVars: env(name),
		Action: func(_ *cli.Context, n int) error {
			if n < least {
				return Usage("--%s must be at least %d", name, least)
			}
			return nil
		},
	}
}

// Duration returns a flag for a length of time above zero, which may be in days.
// Context.Duration reads it.
func Duration(name string, value time.Duration, byDefault, usage string) cli.Flag {
	return &cli.GenericFlag{
		Name: name, Value: (*duration)(&value), DefaultText: byDefault, Usage: usage, EnvVars: env(name),
		Action: func(*cli.Context, any) error {
			if value <= 0 {
				return Usage("--%s must be above zero", name)
			}
			return nil
		},
	}
}

type duration time.Duration

func (d *duration) Set(text string) error {
	parsed, err := timetext.ParseDuration(text)
	*d = duration(parsed)
	return err
}

// String is what Context.Duration parses.
func (d *duration) String() string { return time.Duration(*d).String() }

// Value returns a flag that sets v.
func Value(name string, v cli.Generic, byDefault, usage string) cli.Flag {
	return &cli.GenericFlag{Name: name, Value: v, DefaultText: byDefault, Usage: usage, EnvVars: env(name)}
}

// A Size is a number of bytes, written like 512, 64MiB or 1GB.
type Size int64

// Set implements flag.Value.
func (s *Size) Set(text string) error {
	n, err := humanize.ParseBytes(text)
	if err != nil || n == 0 || n > math.MaxInt64/16 || strings.Contains(text, ",") {
		return errors.New("want a size such as 64MiB")
	}
	*s = Size(n)
	return nil
}

func (s *Size) String() string { return "" }

// Texts are the values of a flag that can be repeated. Commas are part of a value.
type Texts []string

// Set implements flag.Value.
func (t *Texts) Set(text string) error {
	*t = append(*t, text)
	return nil
}

func (t *Texts) String() string { return "" }

const forever = "forever"

// A WaitLimit is the value of a flag such as --wait, whose duration may be left out to
// mean no limit.
type WaitLimit time.Duration

// Set implements flag.Value.
func (p *WaitLimit) Set(text string) error {
	if text == forever {
		*p = math.MaxInt64
		return nil
	}
	d, err := timetext.ParseDuration(text)
	if err != nil || d < 0 {
		return errors.New("want a duration such as 30s")
	}
	*p = WaitLimit(d)
	return nil
}

func (p *WaitLimit) String() string { return "" }
