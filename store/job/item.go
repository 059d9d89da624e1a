package job

// An Item is what a Store keeps under one ID, apart from the body. It is a job, the
// remembered Key of a closed job, or a service's Settings. The zero Item means that
// nothing is kept.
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

// awaits reports whether the Item is the job that r names, and is unfinished.
func (i *Item) awaits(r Ref) bool { return i.State.Pending() && i.Ref == r }
