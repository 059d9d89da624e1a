// Package toposort puts the jobs of a batch behind those that they depend on.
package toposort

import "iter"

// A Node is one job. The zero ID is none.
type Node[ID comparable] struct {
	ID ID
	// After yields the IDs of its dependencies, and is nil if it has none. Those that are no
	// Node's are ignored.
	After iter.Seq[ID]
}

type visit uint8

const (
	unseen visit = iota
	open
	placed
)

// Sort returns the positions of the nodes, each after those that it depends on, and otherwise in
// their order. It also says which are in a cycle, or depend on one.
func Sort[ID comparable](nodes []Node[ID]) (order []int, cyclic []bool) {
	var none ID
	position := make(map[ID]int, len(nodes))
	for i := len(nodes) - 1; i >= 0; i-- { // the first with an ID counts
		position[nodes[i].ID] = i
	}
	delete(position, none)
	visits, cyclic := make([]visit, len(nodes)), make([]bool, len(nodes))
	var place func(i int)
	place = func(i int) {
		if visits[i] != unseen {
			return
		}
		if visits[i] = open; nodes[i].After != nil {
			for id := range nodes[i].After {
				if dependency, inBatch := position[id]; inBatch {
					place(dependency)
					cyclic[i] = cyclic[i] || cyclic[dependency] || visits[dependency] == open
				}
			}
		}
		visits[i], order = placed, append(order, i)
	}
	for i := range nodes {
		place(i)
	}
	return order, cyclic
}
