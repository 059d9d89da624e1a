package server

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/mdp/broker"
)

// A linkRig stands in for the dispatcher, on a brokerLink with real sockets. Its service is "s".
type linkRig struct {
	t        *testing.T
	cfg      Config
	link     brokerLink
	stopLink func()
	slots    chan int
	claims   chan delivery.Claim
}

// newLinkRig embeds a broker if standalone is nil.
func newLinkRig(t *testing.T, standalone *broker.Config) *linkRig {
	endpoints := []string{testkit.FreeEndpoint()}
	r := &linkRig{t: t, cfg: Config{Bind: endpoints, MaxMessage: DefaultMaxMessage, Logger: testkit.Quiet}}
	if standalone != nil {
		standalone.Bind, standalone.Logger = endpoints, testkit.Quiet
		testkit.Go(t, testkit.Must(broker.Listen(*standalone)).Run)
		r.cfg.Bind, r.cfg.Brokers = nil, endpoints
		r.cfg.Heartbeat = time.Hour // so that no PONG takes along what the broker holds back
	}
	r.startLink()
	return r
}

func onEitherBroker(t *testing.T, test func(*testing.T, *linkRig)) {
	t.Run("embedded", func(t *testing.T) { test(t, newLinkRig(t, nil)) })
	t.Run("standalone", func(t *testing.T) { test(t, newLinkRig(t, &broker.Config{})) })
}

func (r *linkRig) startLink() {
	connect := newEmbedded
	if r.cfg.Brokers != nil {
		connect = newOutside
	}
	slots, claims := make(chan int, 100), make(chan delivery.Claim, 100)
	r.link, r.slots, r.claims = testkit.Must(connect(r.cfg, nil)), slots, claims
	r.link.Listen(func(c delivery.Claim) { claims <- c }, func(bool) {})
	r.link.Watch("s", func(c delivery.Capacity) { slots <- c.Slots })
	r.stopLink = testkit.Go(r.t, r.link.run)
}

// startWorker returns once the link knows of the worker.
func (r *linkRig) startWorker(cfg mdp.WorkerConfig) (stop func()) {
	cfg.Brokers, cfg.Service, cfg.Logger, cfg.DrainTimeout = r.link.endpoints(), "s", testkit.Quiet, 1
	stop = testkit.Go(r.t, testkit.Must(mdp.NewWorker(cfg)).Run)
	for slots := 0; slots == 0; {
		slots = testkit.Receive(r.t, r.slots)
	}
	return stop
}

func (r *linkRig) onlyWorker() Worker {
	return testkit.Must(r.link.workers(testkit.Context(r.t)))[0]
}

func (r *linkRig) send(headers, body string) (eventLog, delivery.Handle) {
	events := make(eventLog, 10)
	attempt, _ := r.link.Send("s", labelWith(headers), frame.Text(body), events)
	return events, attempt
}

func labelWith(headers string) delivery.Label {
	return delivery.Label{Job: [16]byte{9}, Number: 2, Order: 7, Headers: headers}
}

// An eventLog is a delivery.Listener that describes each call.
type eventLog chan string

func (e eventLog) Waiting()                   { e <- "waiting" }
func (e eventLog) Started()                   { e <- "started" }
func (e eventLog) Assigned(worker string)     { e <- "assigned " + worker }
func (e eventLog) Progress(delivery.Progress) { e <- "progress" }

func (e eventLog) End(reply [][]byte, err error) {
	if err != nil {
		e <- err.Error()
	} else {
		e <- fmt.Sprintf("%s", reply)
	}
}

func (e eventLog) expect(t *testing.T, events ...string) {
	t.Helper()
	for _, want := range events {
		testkit.Equal(t, testkit.Receive(t, e), want)
	}
}

// echoHeaders replies with the request, and then the headers if it is given a label.
func echoHeaders(ctx context.Context, request [][]byte) ([][]byte, error) {
	if running := delivery.RunningIn(ctx); running != nil {
		request = append(request, []byte(running.Label().Headers))
	}
	return request, nil
}

func echoHeadersAfter(proceed <-chan struct{}) mdp.Handler {
	return func(ctx context.Context, request [][]byte) ([][]byte, error) {
		select {
		case <-proceed:
			return echoHeaders(ctx, request)
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func TestAMultiplexedWorkerGetsTheHeadersAndIsKnownByItsName(t *testing.T) {
	onEitherBroker(t, func(t *testing.T, r *linkRig) {
		r.startWorker(mdp.WorkerConfig{Name: strings.Repeat("é", 200), Handler: echoHeaders})
		most := `{"a":"` + strings.Repeat("h", delivery.MaxHeaders-8) + `"}`
		events, attempt := r.send(most+" ", "x")
		events.expect(t, delivery.ErrHeadersTooLarge.Error())
		attempt.Release()
		for _, headers := range []string{"", `{"a":"é"}`, most} {
			for _, size := range []int{1, 55_000, 2 << 20} { // the second is in pieces only with the most headers
				body := strings.Repeat("x", size)
				events, attempt := r.send(headers, body)
				events.expect(t, "assigned "+strings.Repeat("é", 127), "["+body+" "+headers+"]")
				attempt.Release()
			}
		}
	})
}

func TestAPlainWorkerGetsOnlyTheBodyAndIsKnownByItsAddress(t *testing.T) {
	onEitherBroker(t, func(t *testing.T, r *linkRig) {
		r.startWorker(mdp.WorkerConfig{Name: "w", NoMultiplex: true, Handler: echoHeaders})
		address := r.onlyWorker().Address
		testkit.Contains(t, address, "127.0.0.1")
		events, _ := r.send(`{"a":"b"}`, "x")
		events.expect(t, "assigned "+address, "[x]")
	})
}

func TestAForeignBrokerNamesNoWorker(t *testing.T) {
	r := newLinkRig(t, &broker.Config{NoMultiplex: true})
	r.startWorker(mdp.WorkerConfig{Name: "w", Handler: echoHeaders})
	events, _ := r.send(`{"a":"b"}`, "x")
	events.expect(t, "[x]")
}

func TestTheWorkerOfAHungAttemptIsKnownAndAWaitingOneHasNone(t *testing.T) {
	for _, plain := range []bool{false, true} {
		onEitherBroker(t, func(t *testing.T, r *linkRig) {
			proceed := make(chan struct{})
			stop := r.startWorker(mdp.WorkerConfig{Name: "w", NoMultiplex: plain, Handler: echoHeadersAfter(proceed)})
			assigned, reply := "assigned w", `[x {"a":"b"}]`
			if plain {
				assigned, reply = "assigned "+r.onlyWorker().Address, "[x]"
			}
			first, _ := r.send(`{"a":"b"}`, "x")
			first.expect(t, assigned)
			second, _ := r.send(`{"a":"c"}`, "y")
			second.expect(t, "waiting")
			proceed <- struct{}{}
			first.expect(t, reply)
			second.expect(t, assigned, "started")
			stop()
			testkit.Contains(t, testkit.Receive(t, second), delivery.ErrWorkerLost.Error())
		})
	}
}

func TestAResumedClaimNamesItsWorkerWhoStillHasTheHeaders(t *testing.T) {
	onEitherBroker(t, func(t *testing.T, r *linkRig) {
		proceed := make(chan struct{})
		r.startWorker(mdp.WorkerConfig{Name: "w", Handler: echoHeadersAfter(proceed)})
		events, _ := r.send(`{"a":"b"}`, "x")
		events.expect(t, "assigned w")
		testkit.Equal(t, r.onlyWorker().Jobs[0].Attempt, 2)
		for _, finished := range []bool{false, true} {
			r.stopLink()
			r.startLink()
			claim := testkit.Receive(t, r.claims)
			testkit.Equal(t, claim.Label, labelWith(""))
			testkit.Equal(t, claim.Finished, finished)
			events = make(eventLog, 10)
			claim.Attempt.Resume(events)
			if events.expect(t, "assigned w"); !finished {
				close(proceed)
			}
			events.expect(t, `[x {"a":"b"}]`)
		}
	})
}
