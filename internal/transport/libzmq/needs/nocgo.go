//go:build !cgo

package needs

// The compiler quotes the text in its error.
const _ int = "Titanic needs cgo and libzmq: set CGO_ENABLED=1, and install gcc, pkg-config and libzmq3-dev (Debian), zeromq-devel (Fedora) or zeromq (Homebrew)"
