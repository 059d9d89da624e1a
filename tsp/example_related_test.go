package tsp_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/titanicmq/titanic/tsp"
)

func jobWith(body string, options tsp.Options) tsp.Job {
	return tsp.Job{Service: "upper", Request: [][]byte{[]byte(body)}, Options: options}
}

// Each failed attempt is followed by a longer pause, unless the worker chooses one.
func ExampleRetryAfter() {
	ctx, client, stop := startWith(func(_ context.Context, attempt tsp.Attempt) ([][]byte, error) {
		switch attempt.Number {
		case 1:
			return nil, errors.New("503 Service Unavailable")
		case 2:
			return nil, tsp.RetryAfter(20*time.Millisecond, errors.New("429 Too Many Requests"))
		}
		return attempt.Request, nil
	})
	defer stop()

	id, err := client.SubmitJob(ctx, jobWith("hook", tsp.Options{MaxAttempts: 5, Backoff: 10 * time.Millisecond, MaxBackoff: time.Hour}))
	check(err)
	_, err = client.Wait(ctx, id)
	check(err)
	info, err := client.Info(ctx, id)
	check(err)
	for _, past := range info.History {
		fmt.Printf("%d %s %q\n", past.Number, past.Outcome, past.Error)
	}
	// Output:
	// 1 declined "503 Service Unavailable"
	// 2 declined "429 Too Many Requests"
	// 3 replied ""
}

// A snooze uses no attempt, so even a job that has only one can be put off.
func ExampleSnooze() {
	checks := 0
	ctx, client, stop := startWith(func(_ context.Context, attempt tsp.Attempt) ([][]byte, error) {
		if checks++; checks < 3 {
			return nil, tsp.Snooze(10 * time.Millisecond)
		}
		return [][]byte{fmt.Appendf(nil, "ready at check %d, in attempt %d", checks, attempt.Number)}, nil
	})
	defer stop()

	id, err := client.SubmitJob(ctx, jobWith("is the export ready?", tsp.Options{MaxAttempts: 1}))
	check(err)
	reply, err := client.Wait(ctx, id)
	check(err)
	fmt.Printf("%s\n", reply[0])
	// Output: ready at check 3, in attempt 1
}

// Two jobs run side by side, and a third gets their replies.
func ExampleAfter() {
	ctx, client, stop := startWith(func(_ context.Context, attempt tsp.Attempt) ([][]byte, error) {
		return [][]byte{bytes.ToUpper(bytes.Join(attempt.Request, []byte(" ")))}, nil
	})
	defer stop()

	north, south, both := tsp.NewID(), tsp.NewID(), tsp.NewID()
	for _, result := range client.SubmitBatch(ctx, []tsp.Job{
		jobWith("north", tsp.Options{ID: north}),
		jobWith("south", tsp.Options{ID: south}),
		jobWith("both:", tsp.Options{ID: both, After: tsp.After(north, south), Inputs: true}),
	}) {
		check(result.Err)
	}
	reply, err := client.Wait(ctx, both)
	check(err)
	fmt.Printf("%s\n", reply[0])
	// Output: BOTH: NORTH SOUTH
}

// The first job of a group fails once, and is still done before the second starts.
func ExampleOptions_group() {
	ctx, client, stop := startWith(func(_ context.Context, attempt tsp.Attempt) ([][]byte, error) {
		fmt.Printf("%s, attempt %d\n", attempt.Request[0], attempt.Number)
		if string(attempt.Request[0]) == "open the account" && attempt.Number == 1 {
			return nil, errors.New("the database is busy")
		}
		return attempt.Request, nil
	})
	defer stop()

	customer := tsp.Options{Group: "customer-17"}
	results := client.SubmitBatch(ctx, []tsp.Job{jobWith("open the account", customer), jobWith("send the invoice", customer)})
	check(results[1].Err)
	_, err := client.Wait(ctx, results[1].ID)
	check(err)
	// Output:
	// open the account, attempt 1
	// open the account, attempt 2
	// send the invoice, attempt 1
}

func ExampleNewHeaders() {
	ctx, client, stop := startWith(func(_ context.Context, attempt tsp.Attempt) ([][]byte, error) {
		return [][]byte{[]byte("for " + attempt.Headers.Get("tenant"))}, nil
	})
	defer stop()

	id, err := client.SubmitJob(ctx, jobWith("report", tsp.Options{Headers: tsp.NewHeaders(map[string]string{"tenant": "north"})}))
	check(err)
	reply, err := client.Wait(ctx, id)
	check(err)
	fmt.Printf("%s\n", reply[0])
	// Output: for north
}

// A program can set its schedules at every start.
func ExampleSchedules_Set() {
	ctx, client, stop := start()
	defer stop()

	info, err := client.Schedules().Set(ctx, tsp.Schedule{
		Name:   "nightly",
		Timing: tsp.Timing{Cron: "30 4 * * *", Zone: "Europe/Paris"},
		Job:    jobWith("sales", tsp.Options{MaxAttempts: 5}),
	})
	check(err)
	paris, err := time.LoadLocation("Europe/Paris")
	check(err)
	fmt.Println("next at", info.Next.In(paris).Format(time.TimeOnly))

	id, err := client.Schedules().Run(ctx, "nightly") // to try it now
	check(err)
	reply, err := client.Wait(ctx, id)
	check(err)
	fmt.Printf("%s\n", reply[0])
	// Output:
	// next at 04:30:00
	// SALES
}
