package main

import "os"

// ballast makes the garbage collector run less often. It counts as live heap, but is
// never touched and so takes no physical memory. Without it the heap is so small that
// the collector runs dozens of times a second, and gives back pages that are needed
// again at once.
var ballast []byte

func allocateBallast() {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" && ballast == nil {
		ballast = make([]byte, 32<<20)
	}
}
