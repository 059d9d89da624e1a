package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/tsp"
)

const (
	// progressDelay is how long a job is waited for before its progress is first asked for.
	progressDelay    = 500 * time.Millisecond
	progressInterval = 250 * time.Millisecond
	// maxBarColumns is the width of the bar, unless that is over a quarter of the terminal.
	maxBarColumns = 20
)

// showCount shows on a terminal how many jobs a command has dealt with.
func showCount(count int, what status) { cmdline.ShowStatus(fmt.Sprint(count, " ", what)) }

// A waiter waits for jobs, one at a time, and meanwhile shows their progress on a terminal.
type waiter struct {
	client        *tsp.Client
	showsProgress bool
}

func newWaiter(client *tsp.Client) *waiter { return &waiter{client, cmdline.HasStatusLine()} }

// wait is tsp.Client.Wait. It leaves no progress on the terminal.
func (w *waiter) wait(ctx context.Context, id tsp.ID) ([][]byte, error) {
	if !w.showsProgress {
		return w.client.Wait(ctx, id)
	}
	waiting, stop := context.WithCancel(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer stop()
	watching.Go(func() { w.showProgress(waiting, id) })
	return w.client.Wait(ctx, id)
}

// showProgress runs until ctx ends. It reports no errors, since the wait for the reply does.
func (w *waiter) showProgress(ctx context.Context, id tsp.ID) {
	shown := false // until then, the line may have a count
	for pause := progressDelay; w.showsProgress && backoff.Sleep(ctx, pause); pause = progressInterval {
		switch info, err := w.client.Info(ctx, id); {
		case errors.Is(err, tsp.ErrUnsupported):
			w.showsProgress = false
		case err == nil && info.Progress != nil:
			cmdline.ShowStatus(progressLine(*info.Progress, cmdline.Columns()))
			shown = true
		case shown:
			cmdline.ClearStatus()
		}
	}
	if shown {
		cmdline.ClearStatus()
	}
}

func progressLine(p tsp.Progress, columns int) string {
	if p.Fraction <= 0 {
		return cmdline.DescribeProgress(p)
	}
	bar := min(maxBarColumns, columns/4)
	filled := int(min(p.Fraction, 1) * float64(bar))
	return fmt.Sprintf("[%-*s] %s", bar, strings.Repeat("#", filled), cmdline.DescribeProgress(p))
}
