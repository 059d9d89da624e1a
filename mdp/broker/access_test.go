package broker

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/titanicmq/titanic/curve"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/transport"
)

// serverWithKeys lists a key for each of the limits. The first is also the server's own.
func serverWithKeys(t *testing.T, keys ...curve.Limits) (_ *curve.Server, public []curve.Key) {
	dir := t.TempDir()
	for i, limits := range keys {
		c := curve.Generate()
		c.Limits, public = limits, append(public, c.Public)
		testkit.OK(t, c.Save(filepath.Join(dir, fmt.Sprint(i))))
	}
	return testkit.Must(curve.LoadServer(filepath.Join(dir, "0.key_secret"), dir)), public
}

func TestWhatEachKindOfKeyMayCall(t *testing.T) {
	batch := func(calls ...string) string {
		var packed []byte
		for _, call := range calls {
			packed = proto.Pack(packed, frame.Text(strings.Split(call, ";")...))
		}
		return "titanic.batch|" + string(packed)
	}
	keys := [...]curve.Limits{{}, {Role: curve.Submit}, {Services: []string{"a"}}, {Role: curve.Submit, Services: []string{"a"}}, {Role: curve.Work}}
	server, public := serverWithKeys(t, keys[:]...)
	for call, want := range map[string]string{
		"mmi.service|b": "yyyyy", "a|x": "yyyy-", "b|x": "yy---",
		"titanic.request|a|x": "yyyy-", "titanic.request|b|a": "yy---", "titanic.submit|{}|a|x": "yyyy-", "titanic.submit|a|b|a": "yy---",
		"titanic.call|1|{}|a|x": "yyyy-", "titanic.call|a|a|b|a": "yy---",
		"titanic.reply|1": "yyyy-", "titanic.close|1": "yyyy-", "titanic.cancel|1": "yyyy-", "titanic.info|1": "yyyy-", "titanic.unheard-of|a": "y----",
		"titanic.service|a": "yyyy-", "titanic.service|b": "yy---", `titanic.service|a|{"paused":true}`: "y-y--",
		batch("titanic.request;a;x", "titanic.close;1"): "yyyy-", batch("titanic.request;a;x", "titanic.request;b;x"): "yy---",
		batch("titanic.batch"): "y----", "titanic.batch|garbage": "y----",
	} {
		frames := frame.Text(strings.Split(call, "|")...)
		for i, limits := range keys {
			r := newRig(t, Config{Curve: server})
			r.Message(&transport.Peer{Key: public[i]}, append(frame.Text("", "MDPC01"), frames...))
			if allowed := r.Dropped()[DropForbidden] == 0; allowed != (want[i] == 'y') {
				t.Errorf("%q with %+v: want %c", call, limits, want[i])
			}
		}
	}
}

func TestWorkersNeedTheirKeys(t *testing.T) {
	dir, keys := t.TempDir(), map[string]curve.Key{}
	for name, limits := range map[string]curve.Limits{"any": {}, "worker": {Role: curve.Work}, "submitter": {Role: curve.Submit, Services: []string{"a"}}} {
		c := curve.Generate()
		c.Limits, keys[name] = limits, c.Public
		testkit.OK(t, c.Save(filepath.Join(dir, name)))
	}
	server := testkit.Must(curve.LoadServer(filepath.Join(dir, "any.key_secret"), dir))
	r := newRig(t, Config{Curve: server})
	r.keys = keys
	r.from("submitter", ready+"a")
	r.from("worker", ready+"titanic.request", ready+"b")
	r.got("submitter", disconnect)
	r.got("worker", disconnect)
	r.from("any", client+"mmi.service|b")
	r.got("any", client+"mmi.service|200")
	r.from("submitter", client+"mmi.service|b", client+"b|x")
	r.got("submitter", client+"mmi.service|404")

	testkit.OK(t, os.Remove(filepath.Join(dir, "worker.key")))
	testkit.Must(server.Reload())
	r.from("any", client+"b|secret")
	r.got("worker", disconnect)

	// A key that is taken away does not get the reply that it is waiting for.
	r.from("submitter", client+"a|x")
	testkit.OK(t, os.Remove(filepath.Join(dir, "submitter.key")))
	testkit.Must(server.Reload())
	r.from("any", ready+"a", replyTo+"submitter||secret")
	r.got("any", requestTo+"submitter||x")
	r.got("submitter")
}

func TestExposureWithoutCurveIsLogged(t *testing.T) {
	for bound, exposed := range map[transport.Endpoint]bool{
		"tcp://0.0.0.0:5555": true, "tcp://[::]:5555": true, "tcp://192.0.2.1:5555": true,
		"tcp://127.0.0.1:5555": false, "tcp://[::1]:5555": false, "ipc:///run/broker": false,
	} {
		for _, keys := range []*curve.Server{nil, {}} {
			r := newRig(t, Config{Curve: keys})
			r.cfg.warnIfExposed(bound)
			testkit.Equal(t, strings.Contains(r.logged.String(), "without CURVE"), exposed && keys == nil)
		}
	}
}
