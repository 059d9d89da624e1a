package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/tsp"
)

// A browser is one tab of headless Chromium.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func newBrowser(t *testing.T) *browser {
	if testing.Short() {
		t.Skip("-short leaves out the tests that need a browser")
	}
	// It reaches nothing but loopback.
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.WindowSize(1280, 1000), chromedp.DisableGPU,
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true), chromedp.WSURLReadTimeout(testkit.Patience),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, release := chromedp.NewExecAllocator(testkit.Context(t), options...)
	t.Cleanup(release)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)
	return &browser{t, ctx}
}

func (b *browser) open(url string) { testkit.OK(b.t, chromedp.Do(b.ctx, chromedp.Navigate(url))) }

// eval returns the value of an expression, as text. Each %s is an argument, quoted.
func (b *browser) eval(expression string, args ...string) string {
	b.t.Helper()
	for _, arg := range args {
		expression = strings.Replace(expression, "%s", string(testkit.Must(json.Marshal(arg))), 1)
	}
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	testkit.OK(b.t, err)
	return text
}

// shows waits until a visible element has some text.
func (b *browser) shows(selector, text string) {
	b.t.Helper()
	testkit.Eventually(b.t, fmt.Sprintf("%s shows %q", selector, text), func() bool {
		return b.eval("[...document.querySelectorAll(%s)].some((e) => e.checkVisibility() && e.innerText.includes(%s))", selector, text) == "true"
	})
}

func (b *browser) click(selector, text string) {
	b.t.Helper()
	b.shows(selector, text)
	b.eval("[...document.querySelectorAll(%s)].find((e) => e.innerText.includes(%s)).click()", selector, text)
}

func (b *browser) search(text string) {
	b.eval(`(search.value = %s, search.dispatchEvent(new Event("input", {bubbles: true})))`, text)
}

func TestDashboard(t *testing.T) { bothStores(t, useDashboard) }

func useDashboard(s *site) {
	const markup = `<img src=x onerror="window.ran=1"><script>window.ran=1</script>&amp;'`
	t := s.t
	server := s.up("--http", anyPort)
	b := newBrowser(t)
	b.open(server.url())
	b.shows("#health", "Ready")
	b.shows("#no-services", "ticlient submit")
	b.shows("#no-jobs", "There are no jobs")

	failing := s.worker(markup, "--", "sh", "-c", "cat >&2; exit 65")
	id := s.submit(markup, "</pre>"+markup).String()
	b.shows("#services td", markup)
	b.shows("#jobs td.error", markup)
	b.click("#jobs button", id)
	b.shows("#job-facts", markup)
	b.shows("#job-texts pre:first-of-type", "exit status 65")
	b.shows("#job-texts pre:last-of-type", "</pre>"+markup)
	testkit.Equal(t, b.eval(`[window.ran, document.querySelectorAll("main img, dialog img, body script").length]`), ",0")

	failing.terminate()
	b.click("#job-retry", "Retry")
	b.shows("#job-facts", "pending")
	b.click("#job-cancel", "Cancel")
	b.shows("#job-texts", "cancelled by an operator")
	b.click("#job-close", "Back")
	b.click("#services button", "Pause")
	b.shows("#services .pill", "paused")
	testkit.Equal(t, s.service(markup).Paused, true)
	b.click("#services button", "Resume")
	b.shows("#services button", "Pause")

	waiting := s.submitMany("waiting", 20, tsp.Options{})
	b.shows("#services .pill", "no workers")
	b.shows(`#totals [data-state="pending"]`, "20")
	b.click("#services button", "waiting")
	b.shows("#jobs tbody tr:first-child", waiting[0].String())
	b.click("#next", "Next")
	b.shows("#jobs tbody tr:first-child", waiting[15].String())
	b.search(strings.ToUpper(id))
	b.shows("#jobs tbody tr:only-child", id)
	b.search(tsp.NewID().String())
	b.shows("#no-jobs", "No job has this UUID")
	storage := "#ring .live"
	if s.setUp == clustered {
		storage = "#cluster .key"
		b.shows("#cluster", "3 of 3 replicas, led by n")
	}
	testkit.Eventually(t, "the charts and the store are drawn", func() bool {
		return b.eval(`["#depth-chart .line.pending", "#flow-chart .line.submitted", %s].every((s) => document.querySelector(s)?.checkVisibility())`, storage) == "true"
	})

	const background = "getComputedStyle(document.body).backgroundColor"
	before := b.eval(background)
	b.click("#theme", "theme")
	testkit.Equal(t, b.eval(background) != before, true)
	testkit.Equal(t, b.eval(`performance.getEntriesByType("resource").every((r) => r.name.startsWith(location.origin))`), "true")

	// A page on another port tries to purge the jobs.
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `<body><script>Promise.allSettled([
			fetch("%[1]s/api/v1/jobs/purge", {method: "POST", mode: "no-cors", body: '{"filter": {"service": "waiting"}}'}),
			fetch("%[1]s/api/v1/jobs").then((r) => r.text()),
		]).then(([, read]) => document.body.append(read.status))</script>`, server.url())
	}))
	defer other.Close()
	b.open(other.URL)
	b.shows("body", "rejected")
	testkit.Equal(t, s.listed("--service", "waiting"), waiting)

	b.open(server.url())
	b.shows("#health", "Ready")
	server.terminate()
	b.shows("#problem", "does not answer")
}
