// Package multiplex carries many requests at once on one connection to our broker.
// docs/multiplexing.md specifies the protocol.
//
// A ZeroMQ message holds a packet, and a packet holds commands (command.go). A large
// command is cut into pieces, which take turns with the small commands and are sent only
// as the receiver gives credit. An [Outbox] and an [Inbox] do that for one connection,
// without any I/O. The broker uses them directly. Clients and workers use a [Link].
package multiplex
