// Package ring keeps jobs in a ringlog: it commits changes, manages the log's space,
// and recovers after a crash. Package store puts a goroutine and the public methods
// around its [Engine].
//
// Each part is a small type in a file of its own. A part calls only those above it in
// this list, except that the pipeline reaches later ones through its hooks.
//
//	liveBytes     livebytes.go   counts the bytes of the log that are still needed
//	jobTable      jobtable.go    has the state of all jobs, committed and staged
//	checkpointer  checkpoint.go  brings the index up to date in the background
//	space         space.go       says how much room there is, and grows the file
//	admission     admit.go       decides which changes a log that is filling up takes
//	pipeline      commit.go      takes a change from its arrival to its answer
//	cleaner       clean.go       copies old live records to the end of the log
//	reclaimer     reclaim.go     releases garbage, and shrinks the file
//	usageMeter    usage.go       describes the log for the dashboard
//	loader        recover.go     fills a jobTable from the index and the log
//
// Start with commit.go, and then read the picture in space.go.
package ring

import (
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/ringlog"
	"github.com/titanicmq/titanic/store/internal/index"
	"github.com/titanicmq/titanic/store/job"
)

// An Env is an Engine's limits and surroundings. Package store documents the limits.
type Env struct {
	Size, MaxSize int64
	SyncInterval  time.Duration
	KeyWindow     time.Duration
	OnSync        func(time.Duration) // may be nil
	Clock         func() time.Time
	Logger        *slog.Logger

	IndexDir  *disk.Dir // nil to keep all entries in memory
	IndexMode index.Mode
	Spawn     func(func()) // runs a checkpoint in the background
}

// An Engine connects the parts of this package. It has no goroutine of its own.
//
// Its caller is the writer, and must make one call at a time. Only Table, Load, Export, Usage
// and EndSnapshot may be called by others meanwhile. An error from Turn, Sync or
// Rebuild is fatal: after it, only CloseIndex may be called.
type Engine struct {
	env *Env
	log *ringlog.Log

	jobs        *jobTable
	checkpoints *checkpointer
	space       *space
	pipeline    *pipeline
	cleaner     *cleaner
	reclaimer   *reclaimer
	meter       *usageMeter

	rebuilding atomic.Bool
}

func newEngine(log *ringlog.Log, env Env) *Engine {
	e := &Engine{env: &env, log: log, jobs: newJobTable(log.SegmentSize())}
	e.checkpoints = &checkpointer{env: e.env, log: log, jobs: e.jobs}
	e.space = &space{env: e.env, log: log, jobs: e.jobs}
	gate := &admission{env: e.env, log: log, jobs: e.jobs, space: e.space, checkpoints: e.checkpoints, inheritedSize: log.Size()}
	e.pipeline = &pipeline{env: e.env, log: log, jobs: e.jobs, space: e.space, admission: gate, committed: log.End()}
	e.cleaner = &cleaner{env: e.env, log: log, jobs: e.jobs, space: e.space, pipeline: e.pipeline}
	e.reclaimer = &reclaimer{env: e.env, log: log, jobs: e.jobs, space: e.space, pipeline: e.pipeline, cleaner: e.cleaner, checkpoints: e.checkpoints}
	e.meter = &usageMeter{env: e.env, log: log, jobs: e.jobs, space: e.space, admission: gate}
	e.pipeline.hooks = hooks{
		makeHeadroom: e.cleaner.makeHeadroom, freeUp: e.reclaimer.freeUp, rebuild: e.Rebuild,
		maintain: e.maintain, runTask: e.runTask, report: func(job.Event) {},
	}
	return e
}

// A Task is work other than a change that has to be done by the Engine's writer.
type Task interface {
	// Run returns an error only if that is fatal to the Engine.
	Run(*Engine) error
}

func (e *Engine) runTask(t Task) error { return t.Run(e) }

// OnEvent sets the function that is told of each group of changes.
func (e *Engine) OnEvent(report func(job.Event)) { e.pipeline.hooks.report = report }

// Log returns the Engine's log. Only the Engine may change it.
func (e *Engine) Log() *ringlog.Log { return e.log }

// Turn applies the batches, answers all of them, and does a share of the maintenance.
// It reports whether more maintenance is waiting. It should also be called with no
// batches, at least every CheckpointAge.
func (e *Engine) Turn(batches []Batch) (busy bool, err error) { return e.pipeline.run(batches) }

// Sync makes all committed changes durable. It is needed only with a SyncInterval.
func (e *Engine) Sync() error { return e.pipeline.sync() }

// maintain runs after each group of changes has been committed. It does an amount of
// work in proportion to what was written, so that a change seldom has to wait for room.
func (e *Engine) maintain() (busy bool, err error) {
	err = e.pipeline.withIndex(func() error {
		if err := e.checkpoints.runIfDue(); err != nil {
			return err
		}
		for _, step := range []func() (bool, error){e.space.growAhead, e.cleaner.cleanAhead, e.reclaimer.shrink} {
			worked, err := step()
			if err != nil {
				return err
			}
			busy = busy || worked
		}
		return e.reclaimer.releaseIfWorthwhile()
	})
	e.space.written = 0
	e.meter.measureIfDue()
	return busy, err
}

// Stop brings the index up to date and marks the log as cleanly closed.
func (e *Engine) Stop() error {
	e.checkpoints.began = time.Time{} // try once more, even on a full file system
	if err := e.pipeline.withIndex(e.checkpoints.runNow); err != nil {
		return err
	}
	return e.log.Stop()
}

// CloseIndex waits for any running checkpoint, and closes the index. The caller closes
// the log's file.
func (e *Engine) CloseIndex() error { return e.checkpoints.closeIndex() }
