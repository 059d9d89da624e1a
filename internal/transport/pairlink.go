package transport

// A PairLink joins the two brokers of a pair. It publishes short messages to the other
// PairLink, and hears what that one publishes. What cannot be delivered at once is lost.
type PairLink interface {
	// Bound is where it publishes.
	Bound() Endpoint
	// Publish sends a message if it can. It never waits.
	Publish(message [][]byte)
	// Close returns when no more messages are heard.
	Close()
}
