// This program is both a worker and a client of the Titanic at the endpoint it is given.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"slices"
	"time"

	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: go run . ENDPOINT")
	}
	if err := run(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func run(broker string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	worker, err := mdp.NewWorker(mdp.WorkerConfig{Brokers: []string{broker}, Service: "reverse", Handler: tsp.Handle(reverse)})
	if err != nil {
		return err
	}
	go func() {
		if err := worker.Run(ctx); err != nil {
			log.Print(err)
		}
	}()

	client, err := tsp.NewClient(tsp.Config{Brokers: []string{broker}})
	if err != nil {
		return err
	}
	defer client.Disconnect()
	reply, err := client.Call(ctx, "reverse", []byte("hello"))
	if err == nil {
		_, err = fmt.Println(string(reply[0]))
	}
	return err
}

func reverse(_ context.Context, attempt tsp.Attempt) ([][]byte, error) {
	letters := []rune(string(attempt.Request[0]))
	slices.Reverse(letters)
	return [][]byte{[]byte(string(letters))}, nil
}
