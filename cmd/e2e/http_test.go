package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

const anyPort = "127.0.0.1:0"

func (p *process) url() string {
	p.log.Await(p.t, "serving HTTP")
	return regexp.MustCompile(`https?://[\d.:]+`).FindString(p.log.String())
}

// fetch POSTs if there is a body. Headers are names and values in turn.
func fetch(t *testing.T, url, body string, headers ...string) (code int, answer string) {
	request := testkit.Must(http.NewRequestWithContext(testkit.Context(t), http.MethodGet, url, strings.NewReader(body)))
	if request.Close = true; body != "" {
		request.Method = http.MethodPost
		request.Header.Set("Content-Type", "application/json")
	}
	for i := 0; i < len(headers); i += 2 {
		if request.Header.Set(headers[i], headers[i+1]); headers[i] == "Host" {
			request.Host = headers[i+1]
		}
	}
	response := testkit.Must(http.DefaultClient.Do(request))
	defer func() { testkit.OK(t, response.Body.Close()) }()
	return response.StatusCode, string(testkit.Must(io.ReadAll(response.Body)))
}

func expect(t *testing.T, code int, text, url, body string, headers ...string) string {
	t.Helper()
	got, answer := fetch(t, url, body, headers...)
	if got != code || !strings.Contains(answer, text) {
		t.Fatalf("%s %s %q: got %d %.300q, want %d %q", url, body, headers, got, answer, code, text)
	}
	return answer
}

func awaitAnswer(t *testing.T, url, text string) {
	t.Helper()
	testkit.Eventually(t, url+" says "+text, func() bool {
		_, answer := fetch(t, url, "")
		return strings.Contains(answer, text)
	})
}

func metrics(t *testing.T, url string, lines ...string) string {
	t.Helper()
	text := expect(t, 200, "titanic_build_info", url+"/metrics", "")
	testkit.Equal(t, len(testkit.Must(promlint.New(strings.NewReader(text)).Lint())), 0)
	for _, line := range lines {
		if !strings.Contains(text, "\n"+line) {
			t.Fatalf("no metric %s in %s", line, regexp.MustCompile(`(?m)^titanic_.*\n`).FindAllString(text, 80))
		}
	}
	return text
}

func TestOtherPagesCannotUseTheLoopbackAPI(t *testing.T) {
	t.Parallel()
	s := newSite(t, embedded)
	url := s.up("--http", anyPort).url()
	pause, body := url+"/api/v1/services/pause", `{"service": "s"}`
	for _, headers := range [][]string{
		{"Host", "rebound.example"}, {"Host", "localhost.example:80"}, {"Origin", "http://evil.example"}, {"Origin", "null"},
		{"Origin", "http://127.0.0.1:1"}, {"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site", "Sec-Fetch-Dest", "document"},
	} {
		expect(t, 403, "error", url+"/api/v1/jobs", "", headers...)
		expect(t, 403, "error", url+"/metrics", "", headers...)
		expect(t, 403, "error", pause, body, headers...)
	}
	expect(t, 415, "Content-Type", pause, body, "Content-Type", "text/plain")
	expect(t, 405, "", pause, "")
	testkit.Equal(t, s.service("s").Paused, false)

	expect(t, 200, "<title>", url, "", "Sec-Fetch-Site", "cross-site", "Sec-Fetch-Dest", "document")
	expect(t, 200, "jobs", url+"/api/v1/jobs", "", "Host", "localhost:1")
	expect(t, 200, `"paused":true`, pause, body, "Origin", url, "Sec-Fetch-Site", "same-origin")

	expect(t, 400, "no parameter", url+"/api/v1/jobs?stat=done", "")
	expect(t, 400, "limit", url+"/api/v1/jobs?limit=1001", "")
	for _, bad := range []string{`{}`, `{"filter": {}}`, `{"filter": {"servce": "s"}}`, `{"ids": ["x"]}`, `{"filter": {"service": "s"}} x`, strings.Repeat(" ", 2<<20)} {
		expect(t, 400, "error", url+"/api/v1/jobs/purge", bad)
	}
}

func TestTokenAndTLS(t *testing.T) {
	t.Parallel()
	const token = "0123456789abcdef-secret"
	s := newSite(t, embedded)
	for _, command := range [][]string{s.serveArgs(), {"broker", "--bind", s.endpoint}} {
		for _, address := range []string{"0.0.0.0:0", ":0"} { // refused before anything listens there
			s.complains(2, "needs a token", "titanic", append(command, "--http", address)...)
		}
	}
	s.complains(2, "at least 16", "titanic", s.serveArgs("--http", anyPort, "--http-token", "short")...)

	tokenFile := s.scratch()
	testkit.OK(t, os.WriteFile(tokenFile, []byte(token+"\r\n"), 0o600))
	server := s.up("--http", anyPort, "--http-token-file", tokenFile)
	url := server.url()
	for _, path := range []string{"/", "/assets/main.js", "/metrics", "/api/v1/status", "/api/v1/backup", "/healthz/../metrics"} {
		expect(t, 401, "token", url+path, "")
		expect(t, 401, "token", url+path, "", "Authorization", "Bearer "+token[1:])
		expect(t, 200, "", url+path, "", "Authorization", "Bearer "+token)
	}
	expect(t, 200, "", strings.Replace(url, "//", "//anyone:"+token+"@", 1), "", "Host", "proxy.example")
	expect(t, 200, "ok", url+"/healthz", "")
	s.complains(1, "token", "titanic", "status", "--server", url)
	server.terminate()

	cert, key := s.selfSigned()
	server = s.up("--http", anyPort, "--http-token", token, "--http-cert", cert, "--http-key", key)
	remote := []string{"status", "--server", server.url(), "--http-token-file", tokenFile}
	s.complains(1, "certificate", "titanic", remote...)
	out, _ := s.run(0, "", "titanic", append(remote, "--http-ca", cert)...)
	testkit.Contains(t, server.url()+out, "https://", "ready")
	testkit.Equal(t, strings.Contains(server.log.String(), token), false)
}

func TestMetricsAndLogs(t *testing.T) {
	t.Parallel()
	const odd, secret = `a"b\c {}`, "s3cr3t"
	s := newSite(t, embedded)
	server := s.up("--http", anyPort, "--log-format", "json", "-v")
	s.worker("quick", "--", "cat")
	s.worker("poison", "--", "sh", "-c", "cat >&2; exit 65")
	s.answers(s.submit("quick", secret), secret)
	s.ticlient(5, "", "call", "poison", secret, "--key", secret)
	s.ticlient(1, "", "submit", "poison", "other", "--key", secret)
	s.submit(odd, secret)
	metrics(t, server.url(), `titanic_ready 1`, `titanic_workers{service="quick"} 1`, `titanic_jobs{service="quick",state="done"} 1`,
		`titanic_jobs{service="a\"b\\c {}",state="pending"} 1`, `titanic_oldest_job_age_seconds{service="a\"b\\c {}"} `,
		`titanic_jobs_submitted_total{service="poison"} 1`, `titanic_jobs_ended_total{service="poison",state="failed"} 1`,
		`titanic_attempts_total{outcome="replied"} 1`, `titanic_attempts_total{outcome="declined"} 1`, `titanic_dropped_total{reason="malformed"} 0`,
		`titanic_job_seconds_count{state="done"} 1`, `titanic_sync_seconds_count 5`, `titanic_log_size_bytes 1.048576e+06`, `titanic_log_live_bytes `,
		`titanic_overdue_attempts{service="quick"} 0`, `titanic_slowed_workers{service="quick"} 0`, `titanic_blocked_outcomes{service="quick"} 0`,
		`titanic_remembered_keys 0`, `titanic_log_lines_dropped_total 0`)
	expect(t, 200, `"jobs":[]`, server.url()+"/api/v1/jobs?older_than=7d", "")

	for i := range 300 {
		s.submit(fmt.Sprint("service ", i), "x")
	}
	text := metrics(t, server.url(), `titanic_jobs{service="",state="pending"} 20`, `titanic_jobs_submitted_total{service=""} 203`)
	testkit.Equal(t, strings.Count(text, "\ntitanic_jobs{"), 5*101)
	testkit.Equal(t, strings.Count(text, "\ntitanic_jobs_submitted_total{"), 101)

	server.terminate()
	for line := range strings.Lines(server.log.String()) {
		if !json.Valid([]byte(line)) || strings.Contains(line, secret) {
			t.Fatalf("this line is not JSON, or has a body or a key: %s", line)
		}
	}
}

func TestReadinessGivesItsReason(t *testing.T) {
	t.Parallel()
	s := newSite(t, separate)
	server := s.launch("--http", anyPort, "--max-size", "1MiB")
	server.log.Await(t, "clients cannot reach this server yet")
	url := server.url()
	expect(t, 503, "not connected to the broker", url+"/readyz", "")
	expect(t, 200, "ok", url+"/healthz", "")

	broker := spawn(t, bin+"/titanic", "broker", "--bind", s.endpoint, "--http", anyPort)
	awaitAnswer(t, broker.url()+"/metrics", `titanic_workers{service="titanic.request"} 4096`)
	metrics(t, broker.url(), "titanic_ready 1", `titanic_broker_queued_requests{service="titanic.request"} 0`, `titanic_dropped_total{reason="expired"} 0`)
	expect(t, 200, "ready", broker.url()+"/readyz", "")
	expect(t, 200, "ok", broker.url()+"/healthz", "")

	var err error
	for n := 0; n < 100 && err == nil; n++ {
		_, err = s.SubmitJob(s.ctx, tsp.Job{Service: "s", Request: [][]byte{make([]byte, 50_000)}})
	}
	awaitAnswer(t, url+"/readyz", "not ready: the store is full")
	s.admin(0, "jobs", "purge", "--service", "s", "--yes")
	testkit.Eventually(t, "it is ready", func() bool {
		code, _ := fetch(t, url+"/readyz", "")
		return code == 200
	})
	broker.kill()
	awaitAnswer(t, url+"/readyz", "not connected")
}
