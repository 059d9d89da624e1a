package admin

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp/server"
)

// readiness is the status and the text of /readyz.
func readiness(a *Admin) string {
	answer := httptest.NewRecorder()
	a.ServeHTTP(answer, httptest.NewRequestWithContext(context.Background(), http.MethodGet, "/readyz", nil))
	return http.StatusText(answer.Code) + ", " + strings.TrimSpace(answer.Body.String())
}

// A listener is a log that calls a function with each line.
type listener func(line string)

func (l listener) Write(line []byte) (int, error) {
	l(string(line))
	return len(line), nil
}

func TestReadinessFromStartToStop(t *testing.T) {
	a, dir := New("test"), t.TempDir()
	testkit.Equal(t, readiness(a), "Service Unavailable, not ready: starting: the store is being recovered")

	// The last line of a rebuild is logged while that is still under way.
	whileRebuilding := make(chan string, 1)
	cfg := store.Config{Size: 1 << 20, Logger: slog.New(slog.NewTextHandler(listener(func(line string) {
		if strings.Contains(line, "the index is rebuilt") {
			whileRebuilding <- readiness(a)
		}
	}), nil))}
	id, jobs := uuid.New(), testkit.Must(store.Open(dir, cfg))
	jobs.Apply([]store.Change{store.Submit{ID: id, Service: "s", Request: frame.Text("x")}}, func([]store.Result) {})
	testkit.OK(t, jobs.Close())

	jobs = testkit.Must(store.Open(dir, cfg))
	titanic := testkit.Must(server.New(server.Config{Store: jobs, Bind: []string{testkit.FreeEndpoint()}, Logger: testkit.Quiet}))
	a.Attach(jobs, titanic)
	stop := testkit.Go(t, titanic.Run)
	testkit.Equal(t, readiness(a), "OK, ready")

	index := testkit.Must(os.OpenFile(filepath.Join(dir, "index.db"), os.O_WRONLY, 0))
	testkit.Must(index.Write(make([]byte, testkit.Must(index.Stat()).Size())))
	testkit.OK(t, index.Close())
	testkit.Must(jobs.Jobs("s", store.Ready, nil, 1)) // a single job could come from a cache
	testkit.Equal(t, testkit.Receive(t, whileRebuilding), "Service Unavailable, not ready: the index is being rebuilt")
	testkit.Eventually(t, "it is ready again", func() bool { return readiness(a) == "OK, ready" })

	testkit.OK(t, jobs.Close())
	testkit.Contains(t, readiness(a), "Service Unavailable, not ready: the store has stopped")
	a.Stopping()
	testkit.Equal(t, readiness(a), "Service Unavailable, not ready: stopping")
	stop()
}
