package job

// An Item is what a Store keeps under one ID, apart from the body. It is a job, the
// remembered Key or outcome of a closed job, a service's Settings, or a Schedule. The
// zero Item means that nothing is kept.
type Item struct {
	Job
	Settings Settings
	// Schedule is nil unless the Item holds one, and is never modified.
	Schedule *Schedule
}

// Exists reports whether there is anything to keep.
func (i *Item) Exists() bool { return i.State != absent }

// IsJob reports whether clients can see the Item as a job.
func (i *Item) IsJob() bool { return i.State.visible() }

// IsSettings reports whether the Item has the Settings of its Service.
func (i *Item) IsSettings() bool { return i.State == configured }

// Fingerprint returns a closed job with only what tells a repeated Submit of it from another.
func (i *Item) Fingerprint() Item {
	return Item{Job: Job{Ref: i.Ref, Service: i.Service, State: Closed, Options: Options{Key: i.Key}, digest: i.digest}}
}

// awaits reports whether the Item is the job that r names, and can have an attempt.
func (i *Item) awaits(r Ref) bool { return i.State.Pending() && i.Ref == r && !i.AwaitsDependencies() }
