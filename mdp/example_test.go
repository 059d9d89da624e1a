package mdp_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"sync"

	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/mdp/broker"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// A broker, a worker and a client, with nothing stored.
func Example() {
	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(context.Background())
	defer stop()

	b, err := broker.Listen(broker.Config{Bind: []string{"127.0.0.1:0"}})
	check(err)
	running.Go(func() { check(b.Run(ctx)) })

	worker, err := mdp.NewWorker(mdp.WorkerConfig{
		Brokers: []string{b.Endpoints()[0]}, Service: "upper", Concurrency: 4,
		Handler: func(_ context.Context, request [][]byte) ([][]byte, error) {
			return [][]byte{bytes.ToUpper(request[0])}, nil
		},
	})
	check(err)
	running.Go(func() { check(worker.Run(ctx)) })

	client, err := mdp.NewClient(mdp.ClientConfig{Brokers: []string{b.Endpoints()[0]}})
	check(err)
	defer client.Close()
	reply, err := client.Call(ctx, "upper", []byte("hello"))
	check(err)
	fmt.Printf("%s\n", reply[0])
	// Output: HELLO
}
