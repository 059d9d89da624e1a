package store

import (
	"fmt"
	"time"

	"github.com/google/uuid"
)

// This file is for those who write a Store. It gives them the rules of every
// Change, so that they need only keep Items and bodies.

// An Item is all that a Store keeps under one ID, but for a body: a job, the
// Key of a closed job, or a service's Settings. The zero Item is none.
type Item struct {
	Job
	Settings Settings
}

// Exists reports whether there is anything to keep.
func (i *Item) Exists() bool { return i.State != absent }

// IsJob reports whether clients can see the Item as a job.
func (i *Item) IsJob() bool { return i.State.visible() }

// IsSettings reports whether the Item has the Settings of its Service.
func (i *Item) IsSettings() bool { return i.State == configured }

// AppendBinary encodes an Item that exists, without its Node and Place. Every later
// release reads the result.
func (i *Item) AppendBinary(b []byte) ([]byte, error) {
	return appendFields(append(b, i.ID[:]...), &i.Job, i.Settings), nil
}

// UnmarshalBinary fails with ErrDamaged unless b is from AppendBinary.
func (i *Item) UnmarshalBinary(b []byte) error {
	d := decoder{rest: b}
	*i = Item{}
	copy(i.ID[:], d.bytes(uint64(len(i.ID))))
	d.fields(&i.Job, &i.Settings)
	if err := d.end(); err != nil {
		return fmt.Errorf("%w: unreadable item: %w", ErrDamaged, err)
	}
	return nil
}

// A Scope names the Items that a Change depends on.
type Scope struct {
	// ID is that of the only Item that it can change.
	ID uuid.UUID
	// Key, if set, is one that it may take within Service.
	Service, Key string
}

// ScopeOf returns the Scope of a Change.
func ScopeOf(c Change) Scope { return c.scope() }

// A Situation is what a Store has in the Scope of a Change.
type Situation struct {
	// Old is the Item with the Scope's ID, and HasBody whether a body is kept with it.
	Old     Item
	HasBody bool
	// Holder is the Item that has the Scope's Key.
	Holder    Item
	Now       time.Time
	KeyWindow time.Duration
	// Order is for the job, if the Change makes one or gives it a Place.
	Order uint64
}

// An Effect is what a Decision does to an Item and its body.
type Effect uint8

// The effects.
const (
	Unchanged   = Effect(unchanged)
	WithBody    = Effect(withBody) // replaces both
	KeepBody    = Effect(keepBody) // replaces the Item
	WithoutBody = Effect(noBody)   // replaces the Item, and drops the body
	Forget      = Effect(forget)   // drops both
	Volatile    = Effect(unlogged) // as KeepBody, but the clock would bring it about again, so it need not be stored
)

// A Decision is what a Change comes to.
type Decision struct {
	Effect Effect
	// Item is the new one. Its ID is for the Result, whatever the Effect.
	Item Item
	Body [][]byte
}

// Decide has no side effects. Its error is for the Result. The Store must make
// the Decision durable only if the Situation still holds.
func Decide(c Change, s Situation) (Decision, error) {
	p, err := c.plan(situationView{&s})
	p.record.Node = ""
	return Decision{Effect(p.record.kind), Item{p.record.Job, p.record.settings}, p.record.body}, err
}

type situationView struct{ *Situation }

func (v situationView) entry(id uuid.UUID) (entry, error) {
	e := entry{Job: v.Old.Job, settings: v.Old.Settings}
	if e.ID = id; v.HasBody {
		e.body.Size = 1
	}
	return e, nil
}

func (v situationView) keyed(_, _ string) (entry, error) { return entry{Job: v.Holder.Job}, nil }
func (v situationView) now() time.Time                   { return stored(v.Now) }
func (v situationView) keyWindow() time.Duration         { return v.KeyWindow }
func (v situationView) nextOrder() uint64                { return v.Order }

func (r Ref) scope() Scope       { return Scope{ID: r.ID} }
func (c Submit) scope() Scope    { return Scope{c.ID, c.Service, c.Options.Key} }
func (c Cancel) scope() Scope    { return Scope{ID: c.ID} }
func (c Advance) scope() Scope   { return Scope{ID: c.ID} }
func (c Retry) scope() Scope     { return Scope{ID: c.ID} }
func (c Close) scope() Scope     { return Scope{ID: c.ID} }
func (c Configure) scope() Scope { return Scope{ID: settingsID(c.Service)} }
func (c TakeTurn) scope() Scope  { return Scope{ID: settingsID(c.Service)} }
