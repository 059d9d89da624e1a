package natsstore

import (
	"fmt"
	"testing"
	"time"

	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/store/storetest"
)

func TestContract(t *testing.T) {
	for _, streams := range []int{1, 3} {
		t.Run(fmt.Sprint(streams, " streams"), func(t *testing.T) {
			storetest.Run(t, func(t *testing.T, clock func() time.Time) func() store.Store {
				cfg := newConfig(streams)
				cfg.Clock = clock
				return func() store.Store { return open(t, cfg).Store }
			}, true)
		})
	}
}
