package broker

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/mdp/broker/internal/routing"
)

const (
	fails    = replyTo + "c||titanic.retry|no"
	succeeds = replyTo + "c||ok"
)

// hasRequest reports whether a worker was sent one since the last look.
func (r *rig) hasRequest(w string) bool {
	defer delete(r.sent, w)
	return slices.ContainsFunc(r.sent[w], func(m string) bool { return strings.HasPrefix(m, requestTo) })
}

// failFor has a worker fail every request for some time, and counts them.
func (r *rig) failFor(w string, d time.Duration) (failures int) {
	for end := r.Now().Add(d); r.Now().Before(end); {
		if r.hasRequest(w) {
			failures++
			r.from(w, fails)
		} else {
			r.from(w, heartbeat)
			r.pass(10 * time.Millisecond)
		}
	}
	return failures
}

func (r *rig) queueRequests(n int) {
	for i := range n {
		r.from("c", fmt.Sprint(client, "s|", i))
	}
}

func TestARequestThatFailedGoesToAnotherWorker(t *testing.T) {
	r := newRig(t, Config{})
	r.from("a", ready+"s")
	r.from("b", ready+"s")
	r.from("c", client+"s|titanic.job|id|1|job", client+"s|other")
	r.from("a", fails)
	r.from("b", succeeds)
	clear(r.sent)
	r.from("c", client+"s|titanic.job|id|2|job") // a has been idle for longer
	r.got("b", requestTo+"c||titanic.job|id|2|job")
	r.from("c", client+"s|titanic.job|id|3|job") // with no other idle, it does not wait
	r.got("a", requestTo+"c||titanic.job|id|3|job")
}

func TestAWorkerThatFailsWhereOthersSucceedIsSlowed(t *testing.T) {
	r := newRig(t, Config{})
	available := 0
	r.Watch("s", &routing.Watcher{Report: func(c delivery.Capacity) { available = c.Slots }})
	r.from("sound", ready+"s")
	r.from("broken", ready+"s")
	r.queueRequests(1000)

	// The other has only been busy so far, so the pauses stay short.
	failures := r.failFor("broken", time.Minute)
	testkit.Equal(t, failures > 55 && failures < 75, true)
	testkit.Equal(t, []int{available, r.Loads()["s"].Slowed}, []int{1, 1})
	testkit.Contains(t, r.logged.String(), "keeps failing")

	for range 5 {
		r.from("sound", succeeds)
	}
	testkit.Equal(t, r.failFor("broken", time.Minute) <= 3, true)

	for !r.hasRequest("broken") {
		r.from("broken", heartbeat)
		r.pass(time.Second)
	}
	r.from("broken", succeeds)
	testkit.Equal(t, []int{available, r.Loads()["s"].Slowed}, []int{2, 0})
	testkit.Equal(t, r.hasRequest("broken"), true)
}

func TestNoWorkerIsSlowedWhenAllFail(t *testing.T) {
	for _, workers := range [][]string{{"a"}, {"a", "b", "d"}} {
		r := newRig(t, Config{})
		for _, w := range workers {
			r.from(w, ready+"s")
		}
		r.queueRequests(1000)
		for range 100 { // no time passes
			for _, w := range workers {
				testkit.Equal(t, r.hasRequest(w), true)
				r.from(w, fails)
			}
			r.advance()
		}
	}
}

func TestAPauseEndsWhenTheLastSoundWorkerLeaves(t *testing.T) {
	r := newRig(t, Config{})
	r.from("sound", ready+"s")
	r.from("broken", ready+"s")
	r.queueRequests(100)
	r.failFor("broken", 5*time.Second)
	r.from("sound", disconnect)
	r.advance()
	testkit.Equal(t, r.hasRequest("broken"), true)
}

func TestAGoodbyeIsToldFromALoss(t *testing.T) {
	r := newRig(t, Config{})
	var errs []error
	for _, w := range []string{"leaves", "dies"} {
		r.from(w, ready+"s")
		r.send("s", frame.Text("x"), func(_ [][]byte, err error) { errs = append(errs, err) })
	}
	r.from("leaves", disconnect)
	r.kill("dies")
	testkit.Equal(t, errs, []error{ErrWorkerLeft, ErrWorkerLost})
	testkit.Is(t, errs[0], ErrWorkerLost)
}
