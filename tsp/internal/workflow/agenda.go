package workflow

import (
	"context"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/internal/worklist"
	"github.com/titanicmq/titanic/store/job"
)

const (
	// maxListed bounds each list of an agenda. Past that, all unsettled jobs are scanned instead.
	maxListed = 1 << 18
	// retryPage is how many refused jobs are tried again at a time.
	retryPage = 32
)

// An agenda is what a Coordinator has yet to look at. It is safe for concurrent use.
type agenda struct {
	wake mailbox.Bell

	mu      sync.Mutex
	changed worklist.List[uuid.UUID] // unsettled jobs
	fanOuts worklist.List[fanOut]
	freed   worklist.List[job.IDs]   // jobs that one dependent has stopped needing
	refused worklist.List[uuid.UUID] // unsettled jobs that are to be tried later
	lastTry time.Time                // of those
	// retried jobs revive their dependents, unless they fail again at once for a dependency of their own.
	retried worklist.List[uuid.UUID]
	// scan is how far the scan of all unsettled jobs has come, or nil. rescan asks for one more.
	scan   *job.Ref
	rescan bool
	// revived is closed when there is no more work. It is nil unless a job of a workflow has been retried.
	revived chan struct{}
}

// A fanOut is the dependents of a job that has changed, from a position on.
type fanOut struct {
	of    uuid.UUID
	after job.Ref
}

// work is what one round takes from the agenda.
type work struct {
	changed, retried []uuid.UUID
	fanOuts          []fanOut
	freed            []job.IDs
	scan             *job.Ref
}

func (w *work) isEmpty() bool {
	return len(w.changed)+len(w.retried)+len(w.fanOuts)+len(w.freed) == 0 && w.scan == nil
}

func newAgenda() *agenda { return &agenda{wake: mailbox.NewBell(), rescan: true} }

func add[K comparable](a *agenda, list *worklist.List[K], key K) {
	if list.Len() < maxListed {
		list.Add(key)
	} else {
		a.rescan = true
	}
	a.wake.Ring()
}

func (a *agenda) notice(event job.Event) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, j := range event.Jobs {
		if j.Needed || j.After != "" {
			a.noticeJob(j)
		}
	}
	for _, j := range event.Retried {
		if j.Needed {
			add(a, &a.retried, j.ID)
		}
		if (j.Needed || j.AwaitsDependencies()) && a.revived == nil {
			a.revived = make(chan struct{})
		}
	}
	if event.Rebuilt {
		a.rescan = true
		a.wake.Ring()
	}
}

func (a *agenda) noticeJob(j *job.Job) {
	if j.Needed && !j.State.Pending() {
		add(a, &a.fanOuts, fanOut{of: j.ID})
	}
	// A later event of a job's can look like its release too, which costs only time.
	closed, justReleased := j.State == job.Closed, j.Released && j.State.Pending() && j.Attempts == 0 && j.History == ""
	if j.AwaitsDependencies() || closed || justReleased {
		add(a, &a.changed, j.ID)
	}
	if j.After != "" && (closed || justReleased) {
		add(a, &a.freed, j.After)
	}
}

// take returns no work if there is none.
func (a *agenda) take() work {
	a.mu.Lock()
	defer a.mu.Unlock()
	if time.Since(a.lastTry) >= retryPause {
		a.retrySomeLocked()
	}
	if a.scan == nil && a.rescan {
		a.scan, a.rescan = &job.Ref{}, false
	}
	w := work{changed: a.changed.Take(page), retried: a.retried.Take(page), fanOuts: a.fanOuts.Take(page), scan: a.scan}
	for ids := 0; ids < page && a.freed.Len() > 0; ids += w.freed[len(w.freed)-1].Len() {
		w.freed = append(w.freed, a.freed.Take(1)...)
	}
	if a.scan = nil; w.isEmpty() && a.revived != nil {
		close(a.revived)
		a.revived = nil
	}
	return w
}

// resume puts back what a round has left of its work.
func (a *agenda) resume(fanOuts []fanOut, scan *job.Ref) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, f := range fanOuts {
		add(a, &a.fanOuts, f)
	}
	a.scan = scan
}

func (a *agenda) addFanOut(of uuid.UUID) {
	a.mu.Lock()
	defer a.mu.Unlock()
	add(a, &a.fanOuts, fanOut{of: of})
}

// wait returns when there may be work.
func (a *agenda) wait(ctx context.Context) {
	var retry <-chan time.Time
	a.mu.Lock()
	if a.refused.Len() > 0 {
		retry = time.After(retryPause)
	}
	a.mu.Unlock()
	select {
	case <-a.wake:
	case <-retry:
	case <-ctx.Done():
	}
}

func (a *agenda) tryLater(id uuid.UUID) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.refused.Len() == 0 {
		a.lastTry = time.Now()
	}
	a.refused.Add(id)
	a.wake.Ring()
}

// retrySome lists a few of the refused jobs again. Trying all would be wasted while the store stays full.
func (a *agenda) retrySome() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.retrySomeLocked()
}

func (a *agenda) retrySomeLocked() {
	a.lastTry = time.Now()
	for _, id := range a.refused.Take(retryPage) {
		add(a, &a.changed, id)
	}
}

// startOver is for after a round that lost its work.
func (a *agenda) startOver(ctx context.Context) {
	backoff.Sleep(ctx, retryPause)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.rescan = true
}
