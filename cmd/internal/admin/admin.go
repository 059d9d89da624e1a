package admin

import (
	"cmp"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp/server"
)

// Why a server is not ready.
var (
	errStarting   = errors.New("starting: the store is being recovered")
	errStopping   = errors.New("stopping")
	errFailed     = errors.New("the store has stopped after an error; see the log")
	errRebuilding = errors.New("the index is being rebuilt")
	errFull       = errors.New("the store is full: close or purge jobs or remembered keys, free some disk, or raise --max-size")
)

// An Admin is the HTTP handler for one server. It exists before the server's store is
// open, so that health checks are answered during recovery.
type Admin struct {
	version  string
	backend  atomic.Pointer[backend]
	stopping atomic.Bool
	flows    flows
	syncs    prometheus.Histogram
	jobTimes *prometheus.HistogramVec
	mux      *http.ServeMux
}

// New returns an Admin that reports the server as starting, until Attach is called.
func New(version string) *Admin {
	a := &Admin{version: version, flows: flows{byService: map[string]*tracked{}}, syncs: newSyncHistogram(), jobTimes: newJobTimeHistogram()}
	a.mux = newMonitor(version, a.ready, func() string { return "" }, a.syncs, a.jobTimes, collector(a.collect))
	a.route()
	return a
}

// ObserveSync records the duration of a sync. It is meant for store.Config.OnSync.
func (a *Admin) ObserveSync(took time.Duration) { a.syncs.Observe(took.Seconds()) }

// Attach gives the Admin a store, and the server that is about to run on it. With
// no server, the store is only read.
func (a *Admin) Attach(jobs Store, s *server.Server) {
	done, failed := a.jobTimes.WithLabelValues(string(Done)), a.jobTimes.WithLabelValues(string(Failed))
	jobs.Watch(func(event store.Event) {
		now := time.Now()
		a.flows.observe(event, now)
		for _, job := range event.Jobs {
			switch job.State {
			case store.Done:
				done.Observe(now.Sub(job.Created).Seconds())
			case store.Failed:
				failed.Observe(now.Sub(job.Created).Seconds())
			}
		}
	})
	a.backend.Store(&backend{jobs, s, make(chan struct{}, maxBodyReads)})
}

// Stopping makes the Admin report from now on that the server is not ready.
func (a *Admin) Stopping() { a.stopping.Store(true) }

// ServeHTTP checks no token and no origin. ListenHTTP adds those checks for a TCP port.
func (a *Admin) ServeHTTP(w http.ResponseWriter, r *http.Request) { a.mux.ServeHTTP(w, r) }

func (a *Admin) ready() error {
	s := a.backend.Load()
	switch {
	case s == nil:
		return errStarting
	case a.stopping.Load():
		return errStopping
	case s.server == nil:
		return errStopped
	}
	select {
	case <-s.store.Done():
		return errFailed
	default:
	}
	return cmp.Or(s.storage().trouble, s.server.Reachable())
}

func (a *Admin) status(s *backend, limit int) (Status, error) {
	status, err := s.status(s.activity(), &a.flows, limit)
	status.Version = a.version
	if why := a.ready(); why != nil {
		status.NotReady = why.Error()
	}
	return status, err
}
