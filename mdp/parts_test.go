package mdp_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/mdp/broker"
)

func clientOf(t *testing.T, cfg mdp.ClientConfig) *mdp.Client {
	c := testkit.Must(mdp.NewClient(cfg))
	t.Cleanup(c.Close)
	return c
}

func TestManyPartsArriveInOrderInEveryPairing(t *testing.T) {
	const parts = 5000 // more than a socket queues
	var want []string
	for i := range parts {
		want = append(want, strconv.Itoa(i))
	}
	count := func(ctx context.Context, _ [][]byte) ([][]byte, error) {
		var buffer []byte
		for _, text := range want {
			buffer = append(buffer[:0], text...)
			if err := mdp.SendPart(ctx, buffer); err != nil {
				return nil, err
			}
		}
		return frame.Text("end"), nil
	}
	for _, versions := range [][2]mdp.Version{{mdp.V01, mdp.V01}, {mdp.V01, mdp.V02}, {mdp.V02, mdp.V01}, {mdp.V02, mdp.V02}} {
		t.Run(fmt.Sprint(versions), func(t *testing.T) {
			endpoint := testkit.FreeEndpoint()
			startBroker(t, endpoint, broker.Config{})
			startWorker(t, endpoint, mdp.WorkerConfig{Handler: count, Version: versions[1]})
			c := clientOf(t, mdp.ClientConfig{Brokers: []string{endpoint}, Version: versions[0], Timeout: testkit.Patience})
			testkit.Frames(t, testkit.Must(c.Call(t.Context(), "s", nil)), append(want, "end")...)

			var streamed [][]byte
			final := testkit.Must(c.Stream(t.Context(), "s", func(part [][]byte) error {
				streamed = append(streamed, part...)
				return nil
			}, nil))
			testkit.Frames(t, append(streamed, final...), append(want, "end")...)
			testkit.Equal(t, len(streamed) == parts, versions == [2]mdp.Version{mdp.V02, mdp.V02})
		})
	}
}

func TestStreamIsNotTriedAgainAfterAPart(t *testing.T) {
	endpoint := testkit.FreeEndpoint()
	startBroker(t, endpoint, broker.Config{})
	var runs atomic.Int64
	startWorker(t, endpoint, mdp.WorkerConfig{Version: mdp.V02, Handler: func(ctx context.Context, _ [][]byte) ([][]byte, error) {
		runs.Add(1)
		return nil, errors.Join(mdp.SendPart(ctx, []byte("a part")), errors.New("then a failure"))
	}})
	cfg := mdp.ClientConfig{Brokers: []string{endpoint}, Version: mdp.V02, Timeout: 2 * time.Second, Tries: 30, MaxJoined: 3}
	parts := 0
	_, err := clientOf(t, cfg).Stream(t.Context(), "s", func([][]byte) error {
		parts++
		return nil
	}, nil)
	testkit.Is(t, err, mdp.ErrTimeout)
	testkit.Equal(t, [2]int{parts, int(runs.Load())}, [2]int{1, 1})

	_, err = clientOf(t, cfg).Call(t.Context(), "s", nil)
	testkit.Is(t, err, mdp.ErrTooLarge)
	testkit.Contains(t, mdp.SendPart(t.Context()).Error(), "context of a Handler")
}
