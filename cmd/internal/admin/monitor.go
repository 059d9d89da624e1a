package admin

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/titanicmq/titanic/cmd/internal/logqueue"
)

// newMonitor returns a handler for /metrics, /healthz and /readyz. The text that state
// returns is appended to the answer of /healthz.
func newMonitor(version string, ready func() error, state func() string, sources ...prometheus.Collector) *http.ServeMux {
	registry := prometheus.NewRegistry()
	registry.MustRegister(sources...)
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		collector(func(out sink) {
			out.gauge(buildInfo, 1, version)
			out.counter(droppedLines, logqueue.Dropped())
			out.gauge(isReady, number(ready() == nil))
		}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8, ErrorHandling: promhttp.ContinueOnError}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, r *http.Request) {
		if isAnonymous(r) {
			plainText(w, http.StatusOK, "ok")
		} else {
			plainText(w, http.StatusOK, "ok"+state())
		}
	})
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, r *http.Request) {
		switch why := ready(); {
		case why == nil:
			plainText(w, http.StatusOK, "ready")
		case isAnonymous(r):
			plainText(w, http.StatusServiceUnavailable, "not ready")
		default:
			plainText(w, http.StatusServiceUnavailable, "not ready: "+why.Error())
		}
	})
	return mux
}

func plainText(w http.ResponseWriter, code int, line string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.WriteHeader(code)
	_, _ = w.Write([]byte(line + "\n")) // fails only if the client has left
}
