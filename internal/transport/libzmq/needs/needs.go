// Package needs says what to install when the build lacks libzmq. The binding fails
// first, and says less.
package needs
