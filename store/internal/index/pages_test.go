package index

import (
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/internal/index/indextest"
)

func TestEveryFlippedBitInTheStructureOfTheIndexIsFound(t *testing.T) {
	dir := indextest.Lock(t, t.TempDir())
	for range 3 {
		addJobs(t, dir, 120)
	}
	m := indextest.ReadImage(t, dir.Path(FileName))
	testkit.OK(t, verifyPages(m.Bytes))
	for _, kind := range []string{"meta", "branch", "leaf", "freelist"} {
		for _, id := range m.Pages[kind] {
			page := m.Page(id)
			structure := map[string][]byte{
				"meta":     page[16:80],
				"branch":   page[:16+16*indextest.ElementCount(page)],
				"leaf":     page[:16+16*indextest.ElementCount(page)-8], // the last block's sizes are left to its checksum
				"freelist": page[:16+8*indextest.ElementCount(page)],
			}[kind]
			for bit := range 8 * len(structure) {
				if structure[bit/8] ^= 1 << (bit % 8); verifyPages(m.Bytes) == nil {
					t.Fatalf("bit %d of %s page %d was flipped unnoticed", bit, kind, id)
				}
				structure[bit/8] ^= 1 << (bit % 8)
			}
		}
	}
}
