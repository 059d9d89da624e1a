package store

// UsageArcs is how many equal parts of the ring a Usage describes.
const UsageArcs = 96

// Usage tells how a Ring's log is used, in bytes. It lags by up to a second.
type Usage struct {
	// Size is that of the file, and MaxSize how far it may grow.
	Size, MaxSize int64
	// Capacity is what the file holds. Used is the part between the oldest
	// record and the newest, and Live the part of that which is still needed.
	Capacity, Used, Live int64
	// Tail is where on the ring the oldest record lies, from 0 to Capacity.
	Tail int64
	// Arcs has the live bytes in each part of the ring, from the oldest record on.
	Arcs [UsageArcs]int64
	// Full means that a submit was refused, and no room has been made since.
	Full bool
	// Rebuilding means that changes wait until the index is rebuilt.
	Rebuilding bool
}

// Usage never waits for the disk.
func (r *Ring) Usage() Usage { return Usage(r.engine.Usage()) }
