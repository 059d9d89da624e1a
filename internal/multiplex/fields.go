package multiplex

import (
	"errors"
	"math"
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
)

// This file turns the values of package delivery into commands, and back.

// reasons has the errors for which the Number of a Failed stands. An error comes after
// those that it wraps.
var reasons = [...]error{
	1: delivery.ErrWorkerLost, 2: delivery.ErrWorkerLeft, 3: delivery.ErrWorkerMoved, 4: delivery.ErrWithdrawn, 5: delivery.ErrTooLarge,
	6: delivery.ErrNoWorker, 7: delivery.ErrQueueFull, 8: delivery.ErrStopped, 9: delivery.ErrNotRead,
}

// NewFailed returns the Failed that stands for an error.
func NewFailed(id uint64, cause error) *Command {
	reason := len(reasons) - 1
	for reason > 1 && !errors.Is(cause, reasons[reason]) {
		reason--
	}
	return &Command{Kind: Failed, ID: id, Number: uint32(reason)}
}

// Cause is the error of a Failed. An unknown reason counts as a lost worker.
func (c *Command) Cause() error {
	if c.Number == 0 || c.Number >= uint32(len(reasons)) {
		return delivery.ErrWorkerLost
	}
	return reasons[c.Number]
}

// NewProgress returns a Progress.
func NewProgress(id uint64, p delivery.Progress) *Command {
	return &Command{Kind: Progress, ID: id, Number: p.Millionths, Frames: frame.Text(p.Text)}
}

// Progress is what a Progress reports.
func (c *Command) Progress() delivery.Progress {
	return delivery.Progress{Millionths: min(c.Number, delivery.Whole), Text: delivery.ClipText(string(c.Frames[0]))}
}

// NewAssigned returns an Assigned.
func NewAssigned(id uint64, worker string) *Command {
	return &Command{Kind: Assigned, ID: id, Frames: frame.Text(worker)}
}

// Worker is the one that an Assigned names.
func (c *Command) Worker() string { return delivery.ClipText(string(c.Frames[0])) }

// NewClaim returns a Claim.
func NewClaim(id uint64, claim delivery.Claim) *Command {
	state := ClaimRunning
	if claim.Finished {
		state = ClaimFinished
	}
	return &Command{Kind: Claim, ID: id, Number: Milliseconds(claim.Age), Service: claim.Service, Label: claim.Label.WithoutHeaders().Bytes(), Frames: frame.Text(state)}
}

// Claim is what a Claim says, without an Attempt.
func (c *Command) Claim() (delivery.Claim, error) {
	label, err := c.ParseLabel()
	if c.ID%2 == 0 {
		err = errors.New("CLAIM has an even id")
	}
	return delivery.Claim{Service: c.Service, Label: label, Age: c.Duration(), Finished: string(c.Frames[0]) == ClaimFinished}, err
}

// ParseLabel reads the Label of a Run or a Claim. That of a Claim has no Headers.
func (c *Command) ParseLabel() (delivery.Label, error) {
	encoded := c.Label
	if c.Kind == Claim {
		encoded = encoded[:min(len(encoded), delivery.LabelSize)]
	}
	label, valid := delivery.ParseLabel(encoded)
	if !valid {
		return label, errors.New(c.Kind.String() + " has no valid label")
	}
	return label, nil
}

// NewCapacity returns a Capacity.
func NewCapacity(service string, capacity delivery.Capacity) *Command {
	return &Command{Kind: Capacity, ID: uint64(Flag(capacity.CanClaim)), Number: uint32(min(capacity.Slots, math.MaxInt32)), Service: service}
}

// Capacity is what a Capacity reports.
func (c *Command) Capacity() delivery.Capacity {
	return delivery.Capacity{Slots: int(min(c.Number, math.MaxInt32)), CanClaim: c.ID&1 != 0}
}

// Flag is the Number for a condition.
func Flag(set bool) uint32 {
	if set {
		return 1
	}
	return 0
}

// HasFlag reports whether the lowest bit of Number is set.
func (c *Command) HasFlag() bool { return c.Number&1 != 0 }

// Milliseconds is the Number for a duration, rounded up.
func Milliseconds(d time.Duration) uint32 {
	return uint32((min(max(d, 0), math.MaxUint32*time.Millisecond) + time.Millisecond - 1) / time.Millisecond)
}

// Duration reads Number as milliseconds.
func (c *Command) Duration() time.Duration { return time.Duration(c.Number) * time.Millisecond }
