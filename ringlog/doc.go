// Package ringlog keeps opaque records in one preallocated file whose space is
// reused in a circle.
//
// # The model
//
// The log is an endless stream of bytes, in which a record's position is also
// its sequence number. Records are appended at the end and released from the
// tail. The stream is cut into segments, and each segment between tail and end
// lies in one slot of the file. A record may run across segments.
//
//	file    | headers | slot 1 | slot 2 | ...    all of one size, a power of two
//	slot    | label, 64 | segment's bytes | the label again, 64 |
//	stream  ... | record header, 32 | payload | record header, 32 | payload | ...
//
// A label names the segment in its slot, so the file can grow or shrink by
// slots without moving anything. It stands at both ends so that damage to one
// does not cost the records between them.
//
// The file header stands twice, at offsets 0 and 4096. A change overwrites the
// older copy and is synced before the other is touched, so one is always whole.
//
// # Telling a torn tail from damage
//
// Unsynced sectors reach the disk in any order, so a good record after a bad
// one proves nothing by itself. Each record header holds:
//
//   - a checksum seeded with the log's random identity, so that a payload
//     cannot pose as a record;
//   - its position, so that nothing from an earlier lap is taken for new;
//   - how far the log was synced when it was written. A bad record before a
//     point known to be synced is damage; any other is a torn tail;
//   - the epoch, which Open raises. Records abandoned in a torn tail have an
//     older one, so they cannot come back at the next crash.
//
// The disk is trusted for two things: what was synced stays, and a write that is
// cut short leaves each of its bytes old or new and all other bytes alone.
//
// docs/storage.md gives the layout byte by byte.
package ringlog
