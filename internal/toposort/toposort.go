// Package toposort puts the jobs of a batch behind those that they depend on.
package toposort

import (
	"iter"
	"slices"
)

// A Node is one job. The zero ID is none.
type Node[ID comparable] struct {
	ID ID
	// After yields the IDs of its dependencies, and is nil if it has none. Those that are no
	// Node's are ignored.
	After iter.Seq[ID]
	// Group is empty unless the job has one.
	Service, Group string
}

// Sort returns the positions of the nodes, each after those that it depends on, and otherwise in
// their order. The nodes of a group keep their order, unless their dependencies contradict it.
// Sort also says which nodes are in a cycle, or depend on one.
func Sort[ID comparable](nodes []Node[ID]) (order []int, cyclic []bool) {
	dependencies := dependenciesOf(nodes)
	order, cyclic = place(dependencies)
	inTurn, lastOf := slices.Clone(dependencies), map[[2]string]int{}
	for i := range nodes {
		if group := [2]string{nodes[i].Service, nodes[i].Group}; nodes[i].Group != "" && !cyclic[i] {
			if previous, found := lastOf[group]; found {
				inTurn[i] = append([]int{previous}, dependencies[i]...)
			}
			lastOf[group] = i
		}
	}
	if len(lastOf) == 0 {
		return order, cyclic
	}
	_, contradicted := place(inTurn)
	for i := range inTurn {
		if contradicted[i] {
			inTurn[i] = dependencies[i]
		}
	}
	order, _ = place(inTurn)
	return order, cyclic
}

// dependenciesOf returns the positions of each node's dependencies.
func dependenciesOf[ID comparable](nodes []Node[ID]) [][]int {
	var none ID
	position := make(map[ID]int, len(nodes))
	for i := len(nodes) - 1; i >= 0; i-- { // the first with an ID counts
		position[nodes[i].ID] = i
	}
	delete(position, none)
	dependencies := make([][]int, len(nodes))
	for i := range nodes {
		if nodes[i].After == nil {
			continue
		}
		for id := range nodes[i].After {
			if dependency, inBatch := position[id]; inBatch {
				dependencies[i] = append(dependencies[i], dependency)
			}
		}
	}
	return dependencies
}

type visit uint8

const (
	unseen visit = iota
	open
	placed
)

// place orders positions, each after those that it has to follow.
func place(follows [][]int) (order []int, cyclic []bool) {
	visits, cyclic := make([]visit, len(follows)), make([]bool, len(follows))
	var add func(i int)
	add = func(i int) {
		if visits[i] != unseen {
			return
		}
		visits[i] = open
		for _, earlier := range follows[i] {
			add(earlier)
			cyclic[i] = cyclic[i] || cyclic[earlier] || visits[earlier] == open
		}
		visits[i], order = placed, append(order, i)
	}
	for i := range follows {
		add(i)
	}
	return order, cyclic
}
