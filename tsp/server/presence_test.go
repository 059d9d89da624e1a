package server

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/mdp/broker"
	"github.com/titanicmq/titanic/store"
)

func TestRecentlyActiveServicesAreAskedAboutFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const services = 10_000
		var workers sync.Map
		var questions atomic.Int64
		p := newPresence(func(_ context.Context, service string) []string {
			questions.Add(1)
			time.Sleep(time.Millisecond)
			if _, ok := workers.Load(service); ok {
				return []string{"broker"}
			}
			return nil
		})
		defer testkit.Go(t, func(ctx context.Context) error {
			p.run(ctx)
			return nil
		})()
		found, watches := make(chan int, 1), make([]*watch, services)
		for i := range watches {
			watches[i] = p.watch(fmt.Sprint(i), func(int) { found <- i })
		}
		foundWithin := func(i int, limit time.Duration) {
			t.Helper()
			began := time.Now()
			workers.Store(fmt.Sprint(i), true)
			testkit.Equal(t, <-found, i)
			testkit.Equal(t, min(time.Since(began), limit), time.Since(began))
		}
		foundWithin(services-1, time.Second)
		time.Sleep(time.Minute)
		testkit.Equal(t, questions.Load() <= 62*mmiRate, true)

		watches[0].NewJob()
		foundWithin(0, 100*time.Millisecond)
		watches[1].NewJob()
		time.Sleep(time.Minute)
		foundWithin(1, 1100*time.Millisecond)
		for i := 2; i < 9; i++ { // these are not recent, and share at least half of the questions
			foundWithin(i*1000, 2*services*time.Second/mmiRate)
		}
		for _, w := range watches {
			w.Stop()
		}
		testkit.Equal(t, len(p.byService)+p.recent.Len()+p.others.Len(), 0)
	})
}

// BenchmarkWaitingServices reports what each service costs that has jobs and no
// worker, beside a broker. The store's own memory is not counted.
func BenchmarkWaitingServices(b *testing.B) {
	const services, jobsEach = 100_000, 3
	other := testkit.Must(broker.Listen(broker.Config{Bind: []string{"127.0.0.1:0"}, Logger: testkit.Quiet}))
	testkit.Go(b, other.Run)
	jobs := testkit.Must(store.OpenMemory(store.Config{}))
	defer func() { testkit.OK(b, jobs.Close()) }()
	var submits []store.Change
	for i := range services * jobsEach {
		submits = append(submits, store.Submit{ID: uuid.New(), Service: fmt.Sprint("service-", i%services), Request: frame.Text("x")})
	}
	stored := make(chan struct{})
	jobs.Apply(submits, func([]store.Result) { close(stored) })
	<-stored
	testkit.Must(jobs.Alarms(nil, 1)) // which makes the store sort its lists
	inUse := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc + stats.StackInuse)
	}
	for b.Loop() {
		s := testkit.Must(New(Config{Store: jobs, Brokers: other.Endpoints(), Logger: testkit.Quiet}))
		before, p := inUse(), s.link.(*outside).plain.presence
		stop := testkit.Go(b, s.Run)
		testkit.Eventually(b, "all services are watched", func() bool {
			p.mu.Lock()
			defer p.mu.Unlock()
			return len(p.byService) == services && s.Reachable() == nil
		})
		b.ReportMetric((inUse()-before)/services, "B/service")
		b.ReportMetric(float64(runtime.NumGoroutine()), "goroutines")
		stop()
	}
}
