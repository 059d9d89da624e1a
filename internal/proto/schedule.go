package proto

// A ScheduleVerb is the first frame of a call to titanic.schedule. The second is a service, or
// empty for any, and the third a schedule's name.
type ScheduleVerb string

// The verbs.
const (
	SetSchedule    ScheduleVerb = "set" // the definition and the body follow
	GetSchedule    ScheduleVerb = "get"
	ListSchedules  ScheduleVerb = "list" // those after the name
	PauseSchedule  ScheduleVerb = "pause"
	ResumeSchedule ScheduleVerb = "resume"
	RunSchedule    ScheduleVerb = "run" // the new job's UUID may follow
	RemoveSchedule ScheduleVerb = "remove"
)

// A SchedulePage is the answer to ListSchedules. The list goes on after the name in Next, if that is set.
type SchedulePage[Info any] struct {
	Schedules []Info `json:"schedules"`
	Next      string `json:"next,omitzero"`
}
