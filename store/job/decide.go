package job

import (
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/store/internal/codec"
)

// A Change is a request to alter a Store. This package has all its types, such
// as Submit, Finish and Close.
type Change interface {
	// scope names the Items that the Store has to look up for plan.
	scope() Scope
	// plan works out what the change does. It does not modify the Situation.
	plan(s *Situation) (Plan, error)
}

// A Scope names the Items that a Change depends on.
type Scope struct {
	// ID is that of the only Item that it can change.
	ID uuid.UUID
	// Key, if set, is one that it may take within Service.
	Service, Key string
	// After lists the jobs that it may make that Item depend on, and Inputs says whether for their replies.
	After  IDs
	Inputs bool
}

// ScopeOf returns the Scope of a Change.
func ScopeOf(c Change) Scope { return c.scope() }

// A Situation is all that the rules need to know to decide one Change.
type Situation struct {
	// Old is the Item with the Scope's ID, and HasBody whether a body is kept with it.
	Old     Item
	HasBody bool
	// Holder is the Item that has the Scope's Key, if there is one.
	Holder    Item
	Now       time.Time
	KeyWindow time.Duration
	// Order is the next unused one. The job gets it if the Change creates the job or gives it
	// a Place.
	Order uint64

	// The rest is set only by a WorkflowStore. Linked says that all jobs in the Scope's After
	// have had their Link.
	Linked bool
	// HasDependents says that Old is Needed, and that some Item may have it in its Needs.
	HasDependents bool
	// KeepFor is the least time for which a closed job is Kept. It lets a Submit that has
	// made its Links store its job.
	KeepFor time.Duration
}

// An Effect is what a Decision does to an Item and its body.
type Effect uint8

// The effects.
const (
	Unchanged   Effect = 0 // does nothing
	WithBody    Effect = 1 // replaces the Item and its body
	KeepBody    Effect = 2 // replaces the Item, and keeps its body
	WithoutBody Effect = 3 // replaces the Item, and drops its body
	Forget      Effect = 4 // drops the Item and its body
	// Volatile is KeepBody for a change that only follows from the time. A Store need
	// not make it durable, because the next Advance would make it again.
	Volatile Effect = 6
)

// A Decision is what a Change does in a Situation.
type Decision struct {
	Effect Effect
	// Item is the new Item. Whatever the Effect, its ID is the one for the Result.
	Item Item
	Body [][]byte
}

// Decide applies the rules to a Change, and has no side effects. Its error belongs in
// the Result. The Store must make the Decision durable only if the Situation still holds.
func Decide(c Change, s Situation) (Decision, error) {
	s.Old.ID, s.Now = c.scope().ID, StoredTime(s.Now)
	p, err := c.plan(&s)
	p.Item.Node = ""
	return p.Decision, err
}

// A Demand says how a Decision bears on the room in a Store. A Store that is filling
// up refuses NewWork first, and Progress only later.
type Demand uint8

// The demands. That of an Unchanged Decision is zero.
const (
	NewWork  Demand = iota + 1 // adds a job
	Progress                   // takes a job toward its end, or alters Settings
	Relief                     // adds nothing that has to be kept, and must never be refused
)

// A Plan is a Decision with what a Store needs to know to ration its room.
type Plan struct {
	Decision
	Demand Demand
	// MayOverdraw is set for an Overdraw of Progress, and Oldest is then that Change's.
	MayOverdraw, Oldest bool
}

// PlanChange is Decide for a Store that rations its room and has no nodes. It does not
// copy the Situation, so the caller must prepare it: Old must have the Scope's ID even
// if there is no such Item, and Now must come from StoredTime.
func PlanChange(c Change, s *Situation) (Plan, error) { return c.plan(s) }

// StoredTime returns a time as it reads back from a Store: in UTC, to the microsecond.
func StoredTime(t time.Time) time.Time { return codec.FromMicros(codec.ToMicros(t)) }

// leave plans to do nothing. The Result gets the ID of the given Item.
func leave(item *Item) Plan { return Plan{Decision: Decision{Item: Item{Job: item.Job}}} }

// become plans to put job in the place of the Situation's old Item.
func become(effect Effect, job *Job, demand Demand) (p Plan) {
	p.Effect, p.Item.Job, p.Demand = effect, *job, demand
	return p
}

func (r Ref) scope() Scope { return Scope{ID: r.ID} }
func (c Submit) scope() Scope {
	return Scope{c.ID, c.Service, c.Options.Key, c.Options.After, c.Options.Inputs}
}
func (c Cancel) scope() Scope       { return Scope{ID: c.ID} }
func (c Advance) scope() Scope      { return Scope{ID: c.ID} }
func (c Retry) scope() Scope        { return Scope{ID: c.ID} }
func (c RunNow) scope() Scope       { return Scope{ID: c.ID} }
func (c Link) scope() Scope         { return Scope{ID: c.ID} }
func (c EditSchedule) scope() Scope { return Scope{ID: ScheduleID(c.Name)} }
func (c Close) scope() Scope        { return Scope{ID: c.ID} }
func (c Configure) scope() Scope    { return Scope{ID: SettingsID(c.Service)} }
func (c TakeTurn) scope() Scope     { return Scope{ID: SettingsID(c.Service)} }
