//go:build cgo && !nolibzmq && unix

package needs

// It is only a warning, since pkg-config may know of a libzmq elsewhere.

/*
#if !__has_include(<zmq.h>) && !__has_include("/opt/homebrew/include/zmq.h")
#warning "Titanic needs libzmq: install pkg-config and libzmq3-dev (Debian), zeromq-devel (Fedora) or zeromq (Homebrew); or do without CURVE and pairs of brokers, with CGO_ENABLED=0"
#endif
*/
import "C"
