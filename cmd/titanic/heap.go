package main

import "os"

// ballast is never touched, and so takes no memory. It counts as live for the
// collector, which would otherwise run, and return pages that are needed again
// at once, dozens of times a second on a heap as small as ours.
var ballast []byte

func easeCollector() {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" && ballast == nil {
		ballast = make([]byte, 32<<20)
	}
}
