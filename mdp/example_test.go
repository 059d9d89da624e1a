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
		Brokers: b.Endpoints(), Service: "upper", Concurrency: 4,
		Handler: func(_ context.Context, request [][]byte) ([][]byte, error) {
			return [][]byte{bytes.ToUpper(request[0])}, nil
		},
	})
	check(err)
	running.Go(func() { check(worker.Run(ctx)) })

	client, err := mdp.NewClient(mdp.ClientConfig{Brokers: b.Endpoints()})
	check(err)
	defer client.Close()
	reply, err := client.Call(ctx, "upper", []byte("hello"))
	check(err)
	fmt.Printf("%s\n", reply[0])
	// Output: HELLO
}

func ExampleClient_Stream() {
	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(context.Background())
	defer stop()

	b, err := broker.Listen(broker.Config{Bind: []string{"127.0.0.1:0"}})
	check(err)
	running.Go(func() { check(b.Run(ctx)) })

	countdown := func(ctx context.Context, _ [][]byte) ([][]byte, error) {
		for n := 3; n > 0; n-- {
			check(mdp.SendPart(ctx, fmt.Append(nil, n)))
		}
		return [][]byte{[]byte("go")}, nil
	}
	worker, err := mdp.NewWorker(mdp.WorkerConfig{Brokers: b.Endpoints(), Version: mdp.V02, Service: "countdown", Handler: countdown})
	check(err)
	running.Go(func() { check(worker.Run(ctx)) })

	client, err := mdp.NewClient(mdp.ClientConfig{Brokers: b.Endpoints(), Version: mdp.V02})
	check(err)
	defer client.Close()
	final, err := client.Stream(ctx, "countdown", func(part [][]byte) error {
		_, err := fmt.Printf("%s, ", part[0])
		return err
	}, nil)
	check(err)
	fmt.Printf("%s\n", final[0])
	// Output: 3, 2, 1, go
}
