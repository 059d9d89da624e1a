package tsp_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"sync"
	"time"

	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
	"github.com/titanicmq/titanic/tsp/server"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// upper is the work of the examples' worker.
func upper(_ context.Context, attempt tsp.Attempt) ([][]byte, error) {
	if len(attempt.Request[0]) == 0 {
		return nil, tsp.Permanent(errors.New("nothing to do"))
	}
	return [][]byte{bytes.ToUpper(attempt.Request[0])}, nil
}

// start runs a server, a worker and a client in this process. Usually the
// server is `titanic serve`.
func start() (ctx context.Context, client *tsp.Client, stop func()) { return startWith(upper) }

// startWith is start with other work for the worker of the service "upper".
func startWith(work func(context.Context, tsp.Attempt) ([][]byte, error)) (ctx context.Context, client *tsp.Client, stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	jobs, err := store.OpenMemory(store.Config{Size: 1 << 20})
	check(err)
	titanic, err := server.New(server.Config{Store: jobs, Bind: []string{"127.0.0.1:0"}})
	check(err)
	endpoint := titanic.Endpoints()[0]
	worker, err := mdp.NewWorker(mdp.WorkerConfig{Brokers: []string{endpoint}, Service: "upper", Handler: tsp.Handle(work)})
	check(err)
	client, err = tsp.NewClient(tsp.Config{Brokers: []string{endpoint}})
	check(err)

	var running sync.WaitGroup
	running.Go(func() { check(titanic.Run(ctx)) })
	running.Go(func() { check(worker.Run(ctx)) })
	return ctx, client, func() {
		client.Disconnect()
		cancel()
		running.Wait()
		check(jobs.Close())
	}
}

func Example() {
	ctx, client, stop := start()
	defer stop()

	id, err := client.Submit(ctx, "upper", []byte("hello"))
	check(err)
	// Any process that knows the ID can go on from here, at any time.
	reply, err := client.Wait(ctx, id)
	check(err)
	fmt.Printf("%s\n", reply[0])
	check(client.Close(ctx, id))
	// Output: HELLO
}

func ExampleClient_SubmitJob() {
	ctx, client, stop := start()
	defer stop()

	job := tsp.Job{Service: "upper", Request: [][]byte{[]byte("once")}, Options: tsp.Options{Key: "order-17", Delay: time.Hour}}
	first, err := client.SubmitJob(ctx, job)
	check(err)
	second, err := client.SubmitJob(ctx, job)
	check(err)
	_, err = client.Reply(ctx, first)
	fmt.Println(first == second, err)
	// Output: true the job is pending
}

func ExampleClient_SubmitBatch() {
	ctx, client, stop := start()
	defer stop()

	body := [][]byte{[]byte("a")}
	for _, result := range client.SubmitBatch(ctx, []tsp.Job{{Service: "upper", Request: body}, {Request: body}}) {
		fmt.Println(result.Err)
	}
	// Output:
	// <nil>
	// rejected: the service name is empty
}

func ExampleClient_Configure() {
	ctx, client, stop := start()
	defer stop()

	settings, err := client.Configure(ctx, "upper", tsp.SettingsChange{Limit: new(4), Rate: new(0.5)})
	check(err)
	fmt.Println(settings.Paused, settings.Limit, settings.Rate)
	// Output: false 4 0.5
}

func ExamplePermanent() {
	ctx, client, stop := start()
	defer stop()

	_, err := client.Call(ctx, "upper", []byte{})
	if failed, ok := errors.AsType[*tsp.FailedError](err); ok {
		fmt.Println("failed:", failed.Reason)
	}
	// Output: failed: nothing to do
}

func ExampleReportProgress() {
	count := func(ctx context.Context, attempt tsp.Attempt) ([][]byte, error) {
		for i, page := range attempt.Request {
			if ctx.Err() != nil { // the job was cancelled or closed, or has passed its timeout
				return nil, context.Cause(ctx)
			}
			tsp.ReportProgress(ctx, float64(i)/float64(len(attempt.Request)), "reading "+string(page))
		}
		return [][]byte{fmt.Append(nil, len(attempt.Request))}, nil
	}
	reply, err := tsp.Handle(count)(context.Background(), [][]byte{[]byte("a"), []byte("b")})
	check(err)
	fmt.Printf("%s pages\n", reply[0])
	// Output: 2 pages
}

func ExampleClient_Cancel() {
	ctx, client, stop := start()
	defer stop()

	id, err := client.Submit(ctx, "nobody works here", []byte("hello"))
	check(err)
	check(client.Cancel(ctx, id))
	info, err := client.Info(ctx, id)
	check(err)
	fmt.Printf("%s: %s\n", info.State, info.Error)
	// Output: failed: cancelled by a client
}
