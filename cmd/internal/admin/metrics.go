package admin

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/titanicmq/titanic/mdp/broker"
)

// A collector reads its metrics when it is scraped.
type collector func(sink)

func (collector) Describe(chan<- *prometheus.Desc)       {}
func (c collector) Collect(out chan<- prometheus.Metric) { c(out) }

// A sink receives the metrics of one scrape.
type sink chan<- prometheus.Metric

func (out sink) gauge(d *prometheus.Desc, value float64, labels ...string) {
	out.put(d, prometheus.GaugeValue, value, labels)
}

func (out sink) counter(d *prometheus.Desc, value uint64, labels ...string) {
	out.put(d, prometheus.CounterValue, float64(value), labels)
}

func (out sink) put(d *prometheus.Desc, kind prometheus.ValueType, value float64, labels []string) {
	m, err := prometheus.NewConstMetric(d, kind, value, labels...)
	if err != nil {
		m = prometheus.NewInvalidMetric(d, err)
	}
	out <- m
}

func number(flag bool) float64 {
	if flag {
		return 1
	}
	return 0
}

func metric(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("titanic_"+name, help, labels, nil)
}

// Past maxTracked services, the rest are summed under an empty service label.
var (
	buildInfo    = metric("build_info", "Is 1, with the version.", "version")
	droppedLines = metric("log_lines_dropped_total", "Lines of the log that were dropped because nothing read stderr.")
	isReady      = metric("ready", "Is 1 while /readyz succeeds.")
	workers      = metric("workers", "Slots of the workers of a service. Beside a broker that does not multiplex, 1 if there are any.", "service")
	slowed       = metric("slowed_workers", "Workers that keep failing while others of their service do not.", "service")
	dropped      = metric("dropped_total", "Messages and connections that the broker gave up or refused.", "reason")

	jobs      = metric("jobs", "Jobs in the store.", "service", "state")
	waiting   = metric("waiting_jobs", "Pending jobs that wait for their dependencies, or for their turn in a group.", "service")
	oldestAge = metric("oldest_job_age_seconds", "Age of the oldest job that waits for a worker, is running or is to be retried.", "service")
	overdue   = metric("overdue_attempts", "Attempts that a worker still has after their timeout.", "service")
	blocked   = metric("blocked_outcomes", "Replies and failures that wait for room in the store.", "service")
	keys      = metric("remembered_keys", "Keys of closed jobs that are remembered.")
	isPaused  = metric("paused", "Is 1 while a service is paused.", "service")
	submitted = metric("jobs_submitted_total", "Jobs accepted.", "service")
	ended     = metric("jobs_ended_total", "Jobs that got a reply or were given up.", "service", "state")
	attempts  = metric("attempts_total", "Attempts that have ended, by outcome: replied, declined, snoozed, timed_out or lost.", "outcome")
	logSize   = metric("log_size_bytes", "Size of the log's file.")
	logMax    = metric("log_max_size_bytes", "Size to which the log may grow.")
	logUsed   = metric("log_used_bytes", "Bytes between the oldest record and the newest.")
	logLive   = metric("log_live_bytes", "Bytes of records that are still needed.")

	nodes           = metric("cluster_nodes", "Live nodes of a store in NATS.")
	streamAvailable = metric("stream_available", "Is 1 while a stream answers.", "stream")
	streamReplicas  = metric("stream_replicas", "Replicas that a stream should have.", "stream")
	streamCurrent   = metric("stream_current_replicas", "Replicas of a stream that keep up.", "stream")
)

func newSyncHistogram() prometheus.Histogram {
	return prometheus.NewHistogram(prometheus.HistogramOpts{
		Name: "titanic_sync_seconds", Help: "Time to write and sync one group of changes, or for NATS to acknowledge one write.", Buckets: prometheus.ExponentialBuckets(0.0001, 2, 17),
	})
}

func newJobTimeHistogram() *prometheus.HistogramVec {
	return prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: "titanic_job_seconds", Help: "Time from a job's submit to its outcome.", Buckets: prometheus.ExponentialBuckets(0.001, 3, 18),
	}, []string{"state"})
}

func (a *Admin) collect(out sink) {
	s := a.backend.Load()
	if s == nil {
		return
	}
	activity := s.activity()
	for outcome, n := range activity.Attempts {
		out.counter(attempts, n, string(outcome))
	}
	out.drops(activity.Dropped)
	status, err := s.status(activity, &a.flows, maxTracked)
	if err != nil {
		out <- prometheus.NewInvalidMetric(jobs, err)
		return
	}
	for d, n := range map[*prometheus.Desc]int64{logSize: status.Log.Size, logMax: status.Log.MaxSize, logUsed: status.Log.Used, logLive: status.Log.Live} {
		out.gauge(d, float64(n))
	}
	out.gauge(keys, float64(status.Keys))
	if status.Cluster != nil {
		out.cluster(status.Cluster)
	}
	var shown Counts
	for _, row := range status.Services {
		shown.add(&row.Counts)
		out.depths(row.Name, &row.Counts, &Counts{})
		out.gauge(workers, float64(activity.Workers[row.Name]), row.Name)
		out.gauge(oldestAge, row.OldestAge, row.Name)
		out.gauge(overdue, float64(row.Overdue), row.Name)
		out.gauge(slowed, float64(row.Slowed), row.Name)
		out.gauge(blocked, float64(row.Blocked), row.Name)
		out.gauge(isPaused, number(row.Paused), row.Name)
	}
	if status.Omitted > 0 {
		out.depths("", &status.Total, &shown)
	}
	for service, flow := range status.flows {
		out.counter(submitted, flow.Submitted, service)
		out.counter(ended, flow.Done, service, string(Done))
		out.counter(ended, flow.Failed, service, string(Failed))
	}
}

// depths reports the number of jobs in each state: those of n, minus those of less.
func (out sink) depths(service string, n, less *Counts) {
	for state, depth := range map[State]int64{
		Pending: n.Pending - less.Pending, Scheduled: n.Scheduled - less.Scheduled, Running: n.Running - less.Running,
		Done: n.Done - less.Done, Failed: n.Failed - less.Failed,
	} {
		out.gauge(jobs, float64(depth), service, string(state))
	}
	out.gauge(waiting, float64(n.Waiting-less.Waiting), service)
}

func (out sink) cluster(c *Cluster) {
	out.gauge(nodes, float64(len(c.Nodes)))
	for _, stream := range c.Streams {
		out.gauge(streamAvailable, number(stream.Available), stream.Name)
		out.gauge(streamReplicas, float64(stream.Replicas), stream.Name)
		out.gauge(streamCurrent, float64(stream.Current), stream.Name)
	}
}

func (out sink) drops(totals map[broker.DropReason]uint64) {
	for reason, n := range totals {
		out.counter(dropped, n, string(reason))
	}
}
