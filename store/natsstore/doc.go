// Package natsstore keeps jobs in NATS JetStream, for any number of nodes at once.
// JetStream does all replication, and decides every race.
//
// # Format, versions 1 and 2
//
// A store called NAME is the streams NAME_0, NAME_1 and so on. Their metadata
// has the format version, their number and a random identity. The first stream's
// version is the store's; format.go says how that is raised. Each keeps the last
// message of every subject under NAME.INDEX:
//
//	item.UUID  a job.Item, in the stream that the CRC-32 of the UUID picks
//	key.HASH   the UUID of the job that has a key; HASH is the first half of the
//	           SHA-256 of the service's length, the service and the key
//	node.NODE  a node's heartbeat
//	probe      nothing; see Reads
//
// No subject has a user's text. An item's message has the header Titanic-Item,
// which is the Item in base64, and Titanic-Lease with a node's name if it is
// leased. Its data is the body, as a count of frames and then each with its
// length, in unsigned varints. From version 2 on, a list of dependencies of more than
// 4,096 bytes is left out of the Item and goes before the body, with its size in
// Titanic-After. A key's message has Titanic-Job, and a heartbeat has the node's highest
// format version in Titanic-Alive. One that lacks its header is a tombstone, which JetStream removes
// after five minutes. That of a closed job has its fingerprint, an Item, in Titanic-Was.
//
// # Writes
//
// A job is one message, and every change replaces it in one write, on condition
// that the subject's last message is the one from which the change was decided.
// So no crash leaves half a job, and of two replies or two leases only the first
// is stored. Only a key and dependencies take further writes; key.go and
// dependencies.go have the reasoning.
//
// # Reads
//
// Any server can be behind, even one that believes itself the leader. So what
// was read counts only once a probe has been written, on condition that the
// job's subject still ends there. A probe needs a quorum like any write.
// So it is safe to read from any replica, which a node does while JetStream has no
// meta leader; see fetch.go.
//
// # The index
//
// Each node follows the headers of all streams, and has the Items in memory,
// without bodies. That serves lists and events, and is the first guess for every
// change and read. A wrong guess costs a round trip, and never a wrong answer.
package natsstore
