//go:build cgo && nolibzmq

package cmdline

// Without libzmq, only package net would link the C library, for its resolver. This makes
// the commands static in spite of that. They use Go's resolver, since the C library's
// would load shared libraries after all.

// #cgo LDFLAGS: -static
import "C"
