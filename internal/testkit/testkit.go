// Package testkit has what the tests of several packages need.
package testkit

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// Patience is the longest that a test waits for anything. It only serves to end a test
// that hangs, so it is far longer than any step should take.
const Patience = 90 * time.Second

// A T is a testing.TB or a rapid.T.
type T interface {
	Helper()
	Fatalf(format string, args ...any)
}

// OK fails the test on an error.
func OK(t T, err error) {
	if err != nil {
		t.Helper()
		t.Fatalf("unexpected error: %v", err)
	}
}

// Must returns a value, and panics on an error.
func Must[V any](v V, err error) V {
	if err != nil {
		panic(err)
	}
	return v
}

// Is fails the test unless err matches want.
func Is(t T, err, want error) {
	if !errors.Is(err, want) {
		t.Helper()
		t.Fatalf("got error %v, want %v", err, want)
	}
}

// Equal fails the test unless the values are deeply equal.
func Equal[V any](t T, got, want V) {
	if !reflect.DeepEqual(got, want) {
		t.Helper()
		t.Fatalf("got %.600s, want %.600s", fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
}

// Frames fails the test unless a body has exactly the given frames.
func Frames(t T, got [][]byte, want ...string) {
	if !slices.EqualFunc(got, want, func(a []byte, b string) bool { return string(a) == b }) {
		t.Helper()
		t.Fatalf("got frames %.200q, want %.200q", got, want)
	}
}

// Contains fails the test unless text has each part.
func Contains(t T, text string, parts ...string) {
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Helper()
			t.Fatalf("%q is not in:\n%.4000s", part, text)
		}
	}
}

// Eventually waits until a condition holds.
func Eventually(t T, what string, holds func() bool) {
	if !poll(holds) {
		t.Helper()
		t.Fatalf("gave up waiting until %s", what)
	}
}

// poll reports whether the condition came to hold within Patience.
func poll(holds func() bool) bool {
	for deadline := time.Now().Add(Patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			return false
		}
	}
	return true
}

// Receive waits for a value.
func Receive[V any](t T, c <-chan V) (v V) {
	select {
	case v = <-c:
	case <-time.After(Patience):
		t.Helper()
		t.Fatalf("gave up waiting on a channel")
	}
	return v
}

// Context returns a context that ends with the test, or after Patience.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Go runs a function until stop is called or the test ends, and expects no error.
func Go(t testing.TB, run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context()))
	done := make(chan error, 1)
	go func() { done <- run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		OK(t, Receive(t, done))
	})
	t.Cleanup(stop)
	return stop
}

// SeedRapid gives property tests a fixed seed, unless the command line has chosen one.
func SeedRapid(t T) {
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		OK(t, flag.Set("rapid.seed", "1"))
	}
}
