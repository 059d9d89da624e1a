//go:build unix && !linux

package zmtp

// mostLinks is as many as poll(2) takes on macOS, with some to spare.
const mostLinks = 10_000

func newPoller() (poller, error) { return &portablePoller{}, nil }
