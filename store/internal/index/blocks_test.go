package index

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/store/internal/index/indextest"
)

func TestBlocksBehaveAsASortedMap(t *testing.T) {
	x := File{testkit.Must(createBolt(indextest.Lock(t, t.TempDir()), FileName, Mode{NoSync: true}))}
	defer func() { testkit.OK(t, x.Close()) }()
	random, model := rand.New(rand.NewPCG(1, 1)), map[string]string{}
	for round := range 300 {
		// Runs and scatterings of inserts and deletes, so that blocks split, empty and refill.
		changed, from, stride, deleting := map[string]string{}, random.IntN(4000), 1+random.IntN(2)*random.IntN(50), random.IntN(5) < 2
		for i := range random.IntN(1500) {
			key := fmt.Sprintf("%04d", (from+i*stride)%4000)
			if changed[key] = ""; !deleting {
				changed[key] = fmt.Sprint(round, strings.Repeat(".", []int{0, 20, 60, 3 * blockSize}[random.IntN(301)/100]))
			}
		}
		keys := slices.Sorted(maps.Keys(changed))
		testkit.OK(t, x.db.update(func(tx *bolt.Tx) error {
			return edits{len(keys), func(i int) []byte { return []byte(keys[i]) }, func(i int, old []byte) ([]byte, error) {
				testkit.Equal(t, string(old), model[keys[i]])
				if delete(model, keys[i]); changed[keys[i]] == "" {
					return nil, nil
				}
				model[keys[i]] = changed[keys[i]]
				return []byte(changed[keys[i]]), nil
			}}.apply(testkit.Must(tx.CreateBucketIfNotExists(entriesBucket)))
		}))
		testkit.OK(t, verifyFile(x.db.file))
		start, found := fmt.Sprintf("%04d", random.IntN(4100)*(round%2)), []string{}
		testkit.OK(t, x.walk(entriesBucket, []byte(start), func(key, value []byte) (bool, error) {
			found = append(found, string(key))
			testkit.Equal(t, string(value), model[string(key)])
			return true, nil
		}))
		want := slices.Sorted(maps.Keys(model))
		first, _ := slices.BinarySearch(want, start)
		testkit.Equal(t, found, append([]string{}, want[first:]...))
	}
}
