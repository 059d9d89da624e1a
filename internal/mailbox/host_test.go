package mailbox

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
)

func joined(h *Host) *Mailbox[func()] {
	m := New[func()]()
	m.Join(h, func() bool { return !m.Drain(func(f func()) { f() }) })
	return m
}

func woken[T any](m *Mailbox[T]) bool {
	select {
	case <-m.Ready():
		return true
	default:
		return false
	}
}

func TestHostWorksForItsGuestsWithoutWakingThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var h Host
		var order string
		last := New[string]()
		last.JoinLast(&h, func() bool { return !last.Drain(func(s string) { order += s }) })
		first := joined(&h)
		h.Enter()
		last.Put("b")
		first.Put(func() {
			order += "a"
			last.Put("c")
			first.Put(func() { order += "d" })
		})
		between := func() { order += "," }
		testkit.Equal(t, h.Work(between, t.Fail), More)
		testkit.Equal(t, h.Work(between, t.Fail), Finished)
		h.Leave()
		time.Sleep(time.Second)
		testkit.Equal(t, order, "a,bc,d,")
		testkit.Equal(t, woken(first) || woken(last), false)
	})
}

func TestNoWorkIsLeftWithoutAWakeUp(t *testing.T) {
	for name, put := range map[string]func(*Host, *Mailbox[func()]){
		"the host is away": func(_ *Host, m *Mailbox[func()]) { m.Put(t.Fail) },
		"the host leaves": func(h *Host, m *Mailbox[func()]) {
			h.Enter()
			m.Put(t.Fail)
			h.Leave()
		},
		"the receiver is at work": func(h *Host, m *Mailbox[func()]) {
			h.Enter()
			m.Put(t.Fail)
			m.Receiver.Lock()
			h.Work(func() {}, func() {})
		},
	} {
		var h Host
		m := joined(&h)
		if put(&h, m); !woken(m) {
			t.Errorf("%s, and the receiver sleeps on", name)
		}
	}
}

func TestBlockedHostIsRelievedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var h Host
		waiting, blocking := joined(&h), joined(&h)
		reliefs := make(chan time.Time, 2)
		start := time.Now()
		h.Enter()
		waiting.Put(t.Fail)
		blocking.Put(func() { time.Sleep(time.Minute) })
		testkit.Equal(t, h.Work(t.Fail, func() { reliefs <- time.Now() }), Replaced)
		testkit.Equal(t, (<-reliefs).Sub(start) <= 2*longestTurn, true)
		testkit.Equal(t, len(reliefs), 0)
		testkit.Equal(t, woken(waiting), true)
	})
}
