package mailbox

// A Joiner lets a public type join a Host without having a public method for that. The
// type embeds it under an unexported alias, and other packages of this module call Join.
type Joiner struct{ join func(*Host) }

// NewJoiner returns a Joiner that calls join.
func NewJoiner(join func(*Host)) Joiner { return Joiner{join} }

func (j Joiner) joinHost(h *Host) { j.join(h) }

// Join makes a value that embeds a Joiner a guest of a Host.
func Join(guest interface{ joinHost(*Host) }, h *Host) { guest.joinHost(h) }
