package toposort

import (
	"slices"
	"strings"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
)

// A node is written as its ID, its group and its dependencies, between colons. A cyclic one is printed with a "!".
func TestDependenciesComeFirstAndGroupsKeepTheirOrder(t *testing.T) {
	for batch, want := range map[string]string{
		"a::b b::c c::x":          "c b a",
		"m::3 1:g: 2:g: 3:g:":     "1 2 3 m",
		"1:g:2 2:g: 3:h:":         "2 1 3",
		"a::b b::a c::a d:: e::e": "b! a! c! d e!",
	} {
		var nodes []Node[rune]
		for node := range strings.FieldsSeq(batch) {
			parts := strings.Split(node, ":")
			nodes = append(nodes, Node[rune]{ID: rune(node[0]), Group: parts[1], After: slices.Values([]rune(parts[2]))})
		}
		order, cyclic := Sort(nodes)
		var got []string
		for _, i := range order {
			got = append(got, string(nodes[i].ID)+map[bool]string{true: "!"}[cyclic[i]])
		}
		testkit.Equal(t, strings.Join(got, " "), want)
	}
}
