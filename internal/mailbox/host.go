package mailbox

import (
	"sync"
	"time"
)

// A guest that has blocked its Host is noticed after longestTurn, or at most twice that.
const longestTurn = 5 * time.Millisecond

// A Host is a goroutine that empties the Mailboxes of other receivers, its guests,
// before it waits itself. This saves time: waking a goroutine on another core costs
// more than most of the work that it is woken for, and one job passes between the
// broker, the store and the dispatcher a dozen times.
//
// Each guest keeps its own goroutine, which is woken as usual whenever the Host is
// not between Enter and Leave. A guest may block, as the store does in a sync. If
// that lasts too long, a new goroutine takes over as the Host.
type Host struct {
	mu      sync.Mutex
	guests  []*guest
	present bool // between Enter and Leave

	watchdog *time.Timer
	watching bool
	turns    uint64 // counts the guests' turns
	seen     uint64 // turns, when the watchdog last looked
	replace  func() // set during a guest's turn
}

type guest struct {
	host     *Host
	receiver *sync.Mutex
	turn     func() (again bool)
	wake     func()
	due      bool // guarded by host.mu
}

// Join lets a Host take the receiver's turns, holding m.Receiver. If turn
// returns true, the receiver's own goroutine is woken after all.
func (m *Mailbox[T]) Join(h *Host, turn func() (again bool)) { m.join(h, turn, false) }

// JoinLast is Join for a receiver whose turn should follow those of all the others.
func (m *Mailbox[T]) JoinLast(h *Host, turn func() (again bool)) { m.join(h, turn, true) }

func (m *Mailbox[T]) join(h *Host, turn func() bool, last bool) {
	g := &guest{host: h, receiver: &m.Receiver, turn: turn, wake: m.ready.Ring}
	h.mu.Lock()
	defer h.mu.Unlock()
	if last {
		h.guests = append(h.guests, g)
	} else {
		h.guests = append([]*guest{g}, h.guests...)
	}
	m.guest.Store(g)
}

// call asks the Host for a turn. It returns false if the Host is away.
func (g *guest) call() bool {
	g.host.mu.Lock()
	defer g.host.mu.Unlock()
	g.due = g.due || g.host.present
	return g.host.present
}

// Enter promises that Work or Leave will be called soon.
func (h *Host) Enter() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.present = true
}

// Leave wakes the guests that still have work.
func (h *Host) Leave() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.leave()
}

func (h *Host) leave() {
	h.present = false
	for _, g := range h.guests {
		if g.due {
			g.due = false
			g.wake()
		}
	}
}

// An Outcome is how Work ended.
type Outcome int

// The outcomes of Work.
const (
	Finished Outcome = iota // no guest has work
	More                    // the turns made more work
	Replaced                // another goroutine is the Host now, and the caller must touch nothing
)

// Work gives one turn to each guest that has work, and calls between after
// each. If a turn takes long, replace is called on a new goroutine, which is
// the Host from then on.
func (h *Host) Work(between, replace func()) Outcome {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, g := range h.guests {
		if !g.due {
			continue
		}
		g.due = false
		h.turns++
		turn := h.turns
		h.watch(replace)
		h.mu.Unlock()
		g.takeTurn()
		h.mu.Lock()
		if h.turns != turn {
			return Replaced
		}
		h.replace = nil
		h.mu.Unlock()
		between()
		h.mu.Lock()
	}
	for _, g := range h.guests {
		if g.due {
			return More
		}
	}
	return Finished
}

func (g *guest) takeTurn() {
	again := true
	if g.receiver.TryLock() {
		again = g.turn()
		g.receiver.Unlock()
	}
	if again {
		g.wake()
	}
}

// watch keeps a timer going while there are turns. Setting one for each turn
// would cost a wake-up.
func (h *Host) watch(replace func()) {
	h.replace = replace
	if h.watching {
		return
	}
	h.watching, h.seen = true, h.turns
	if h.watchdog == nil {
		h.watchdog = time.AfterFunc(longestTurn, h.check)
	} else {
		h.watchdog.Reset(longestTurn)
	}
}

func (h *Host) check() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.turns != h.seen {
		h.seen = h.turns
		h.watchdog.Reset(longestTurn)
		return
	}
	h.watching = false
	if h.replace != nil {
		h.turns++
		h.leave()
		go h.replace()
		h.replace = nil
	}
}
