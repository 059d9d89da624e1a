//go:build unix && !linux

package zmtp

func newPoller() (poller, error) { return &portablePoller{}, nil }
