package cron

import "slices"

// newest is a circular buffer of the last ticks added. It grows only as needed, so
// a large limit costs nothing.
type newest struct {
	limit  int
	ticks  []int64
	oldest int // an index into ticks
}

func (n *newest) add(tick int64) {
	switch {
	case len(n.ticks) < n.limit:
		n.ticks = append(n.ticks, tick)
	case n.limit > 0:
		n.ticks[n.oldest] = tick
		n.oldest++
		if n.oldest == n.limit {
			n.oldest = 0
		}
	}
}

func (n *newest) inOrder() []int64 {
	return slices.Concat(n.ticks[n.oldest:], n.ticks[:n.oldest])
}
