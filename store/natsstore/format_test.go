package natsstore

import (
	"context"
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/job"
)

// A dump is all that JetStream has of a store.
type dump struct {
	Streams  []jetstream.StreamConfig
	Messages []dumped
}

type dumped struct {
	Subject string
	Header  nats.Header
	Data    []byte
}

func fixtureID(n byte) uuid.UUID { return uuid.UUID{0: 1, 15: n} }

// loadVersion1 loads testdata/v1.json, which was written by the first release. It must never change.
func loadVersion1(t *testing.T) (Config, jetstream.JetStream) {
	var d dump
	testkit.OK(t, json.Unmarshal(testkit.Must(os.ReadFile("testdata/v1.json")), &d))
	cfg := newConfig(0)
	cfg.Servers, cfg.Name, cfg.Clock = startServers(t, 1, "").Addresses(), "v1", func() time.Time { return time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC) }
	js := direct(t, cfg)
	for _, config := range d.Streams {
		testkit.Must(js.CreateStream(t.Context(), config))
	}
	for _, m := range d.Messages {
		testkit.Must(js.PublishMsg(t.Context(), &nats.Msg{Subject: m.Subject, Header: m.Header, Data: m.Data}))
	}
	return cfg, js
}

func TestVersion1IsRaisedOnlyWhenNoNodeOfTheFirstReleaseIsAlive(t *testing.T) {
	cfg, js := loadVersion1(t)
	version := func() string {
		return testkit.Must(js.Stream(t.Context(), "v1_0")).CachedInfo().Config.Metadata[formatKey]
	}
	heartbeat := func(ctx context.Context) error {
		_, err := js.PublishMsg(ctx, &nats.Msg{Subject: "v1.0.node.old", Header: nats.Header{aliveHeader: {"1"}}})
		return err
	}
	testkit.OK(t, heartbeat(t.Context()))
	stopOldNode := testkit.Go(t, func(ctx context.Context) error {
		backoff.Poll(ctx, heartbeatInterval/4, func() bool { return heartbeat(ctx) != nil })
		return nil
	})
	n := open(t, cfg)
	finished := func() store.Job {
		ref := submit(t, n, store.Options{}, "x")
		must(t, n, store.Finish{Ref: ref, Attempt: store.Attempt{Outcome: job.Replied}})
		return testkit.Must(n.Job(ref.ID))
	}
	old := store.Item{Job: finished()}
	testkit.Equal(t, old.State == store.Done && old.Format() == 1, true)
	newer := []store.Change{
		newJob(store.Options{Backoff: time.Second}, "x"), newJob(store.Options{After: job.IDsOf(old.ID)}, "x"),
		store.Configure{Service: "s", Edit: func(s *store.Settings) { s.Retain = 1 }},
	}
	for _, result := range apply(n, newer...) {
		testkit.Is(t, result.Err, store.ErrConflict)
		testkit.Contains(t, result.Err.Error(), "needs format version 2", `"old"`)
	}
	testkit.Equal(t, version(), "1")

	testkit.OK(t, heartbeat(t.Context()))
	stopOldNode()
	testkit.Eventually(t, "the old node has fallen silent", func() bool { return len(n.Status().Nodes) == 1 })
	testkit.OK(t, n.raiseFormatIfSafe(t.Context()))
	testkit.Equal(t, version(), "1")
	was := n.Identity()
	must(t, n, newer...)
	info := testkit.Must(js.Stream(t.Context(), "v1_0")).CachedInfo()
	testkit.Equal(t, version() == "2" && identity(info) == was && info.Config.Metadata[identityKey] != was, true)
	testkit.Equal(t, len(finished().History.Attempts()), 1)
}

func TestVersion1IsRaisedOnceTheLastNodeOfTheFirstReleaseHasLeft(t *testing.T) {
	cfg, js := loadVersion1(t)
	testkit.Must(js.PublishMsg(t.Context(), &nats.Msg{Subject: "v1.0.node.old", Header: nats.Header{aliveHeader: {"1"}}}))
	n := open(t, cfg)
	testkit.Must(js.PublishMsg(t.Context(), &nats.Msg{Subject: "v1.0.node.old", Header: nats.Header{aliveHeader: {"1"}}}))
	testkit.Must(js.PublishMsg(t.Context(), &nats.Msg{Subject: "v1.0.node.old"}))
	testkit.Eventually(t, "the version is raised", n.raised.Load)
}

func TestFormatVersion1Opens(t *testing.T) {
	cfg, _ := loadVersion1(t)
	n := open(t, cfg)
	testkit.Equal(t, testkit.Must(n.Census()), map[string]store.Counts{"a.b *": {Scheduled: 1, Ready: 1, Done: 1, Failed: 1}})
	testkit.Equal(t, testkit.Must(n.Settings("a.b *")), store.Settings{Paused: true, Limit: 2, Rate: 0.5})
	job, request, err := n.Request(fixtureID(1))
	testkit.OK(t, err)
	testkit.Frames(t, request, "", "request")
	testkit.Equal(t, job.Options, store.Options{Key: "live", Priority: -1, MaxAttempts: 3})
	testkit.Equal(t, job.Node != "", true)
	_, reply, err := n.Reply(fixtureID(2))
	testkit.OK(t, err)
	testkit.Frames(t, reply, "reply", "")
	testkit.Equal(t, testkit.Must(n.Job(fixtureID(3))).Error, "broken")
	again := func(id uuid.UUID, key string) store.Result {
		return apply(n, store.Submit{ID: id, Service: "a.b *", Options: store.Options{Key: key}, Request: frame.Text("", "request")})[0]
	}
	testkit.Equal(t, again(uuid.New(), "live"), store.Result{ID: fixtureID(1)})
	testkit.Equal(t, again(uuid.New(), "closed"), store.Result{ID: fixtureID(5)})
	testkit.Is(t, again(fixtureID(6), "").Err, store.ErrConflict)
}

func TestAForeignMessageHarmsNoOtherJob(t *testing.T) {
	cfg := newConfig(1)
	n, js := open(t, cfg), direct(t, cfg)
	ref, bad := submit(t, n, store.Options{}, "x"), uuid.New()
	for _, subject := range []string{"item." + token(bad), "item.nonsense", "other"} {
		testkit.Must(js.Publish(t.Context(), cfg.Name+".0."+subject, []byte("?")))
	}
	n = open(t, cfg)
	_, err := n.Job(bad)
	testkit.Is(t, err, store.ErrDamaged)
	testkit.Equal(t, testkit.Must(n.Inventory()), []store.Ref{ref})
}

func FuzzBody(f *testing.F) {
	f.Add(encodeBody(frame.Text("", "a", "bc")))
	f.Add([]byte{2, 1})
	f.Add([]byte{0xff, 0xff, 0xff, 0xff, 0x7f})
	f.Fuzz(func(t *testing.T, data []byte) {
		if body, err := decodeBody(data); err == nil {
			testkit.Equal(t, testkit.Must(decodeBody(encodeBody(body))), body)
		} else {
			testkit.Is(t, err, store.ErrDamaged)
		}
	})
}
