package testkit

import (
	"bytes"
	"log/slog"
	"strings"
	"sync"
)

// A Log collects output from any goroutine.
type Log struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (l *Log) Write(b []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(b)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Logger returns a logger that writes to l.
func (l *Log) Logger() *slog.Logger { return slog.New(slog.NewTextHandler(l, nil)) }

// Await waits until the log has some text.
func (l *Log) Await(t T, text string) {
	t.Helper()
	poll(func() bool { return strings.Contains(l.String(), text) })
	Contains(t, l.String(), text)
}

// Quiet is a logger that discards.
var Quiet = slog.New(slog.DiscardHandler)
