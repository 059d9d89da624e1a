package delivery

import (
	"context"
	"math"
	"strings"
)

const (
	// Whole is the Millionths of a job that is complete.
	Whole = 1_000_000
	// MaxText bounds the bytes of a text that a worker gives for people to read.
	MaxText = 255
)

// Progress is how far an attempt has come.
type Progress struct {
	Millionths uint32
	Text       string
}

// NewProgress brings a fraction into the range from 0 to 1, and clips a text.
func NewProgress(fraction float64, text string) Progress {
	if math.IsNaN(fraction) {
		fraction = 0
	}
	return Progress{uint32(math.Round(min(max(fraction, 0), 1) * Whole)), ClipText(text)}
}

// Fraction is from 0 to 1.
func (p Progress) Fraction() float64 { return float64(p.Millionths) / Whole }

// ClipText makes a text valid UTF-8 of at most MaxText bytes.
func ClipText(text string) string {
	text = strings.ToValidUTF8(text[:min(len(text), 2*MaxText)], "?")
	return strings.Clone(strings.ToValidUTF8(text[:min(len(text), MaxText)], ""))
}

// A Running is an attempt as its handler sees it.
type Running interface {
	Label() Label
	// Report never waits.
	Report(Progress)
}

// RunningKey is the key of the Running in the context of a multiplexed worker's handler.
type RunningKey struct{}

// RunningIn returns nil unless ctx is that of a handler that a multiplexed worker runs for a job.
func RunningIn(ctx context.Context) Running {
	running, _ := ctx.Value(RunningKey{}).(Running)
	return running
}
