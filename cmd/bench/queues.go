package main

import (
	"cmp"
	"context"
	"fmt"
	"log"
	"slices"
)

// The rows of the table.
const (
	submitRow = "Submit 51,200 jobs, 64 clients"
	drainRow  = "Drain those jobs"
)

// A queueSystem is a job queue, with each sensible way to set it up. The fastest counts, row by row.
type queueSystem struct {
	name    string
	drivers []queueDriver
}

var queueSystems = []queueSystem{
	{titanicName, []queueDriver{startTitanicQueue}},
	{"asynq", []queueDriver{startAsynq(pooled), startAsynq(autoPipelined)}},
	{"River", []queueDriver{startRiver}},
}

// queueRates are jobs a second, by row.
type queueRates map[string]float64

// queues compares Titanic with job queues that are built on a database.
func queues(ctx context.Context) error {
	rows := selected(onlyRows, []string{submitRow, drainRow}, func(row string) string { return row })
	systems := selected(onlySystems, queueSystems, func(sys queueSystem) string { return sys.name })
	if len(rows) == 0 || len(systems) == 0 {
		return errNothingSelected
	}
	rates, err := measureQueuesInTurns(ctx, rows, systems)
	if err != nil {
		return err
	}
	text := queuesTable(rows, systems, rates)
	if partialRun() {
		fmt.Println(text)
		return nil
	}
	return writeSection("queues", text)
}

// measureQueuesInTurns is like measureInTurns. It returns the medians by the system's name.
func measureQueuesInTurns(ctx context.Context, rows []string, systems []queueSystem) (map[string]queueRates, error) {
	type variant struct {
		system, row string
		driver      int
	}
	runs := map[variant][]float64{}
	best := map[string]queueRates{}
	for range *rounds {
		for _, sys := range systems {
			best[sys.name] = queueRates{}
			for i, start := range sys.drivers {
				rates, err := measureQueue(ctx, start, slices.Contains(rows, drainRow))
				if err = cmp.Or(ctx.Err(), err); err != nil {
					return nil, fmt.Errorf("%s: %w", sys.name, err)
				}
				for _, row := range rows {
					log.Printf("%-40s %-10s %8.0f/s", row, sys.name, rates[row])
					v := variant{sys.name, row, i}
					runs[v] = append(runs[v], rates[row])
				}
			}
		}
	}
	for v, rates := range runs {
		best[v.system][v.row] = max(best[v.system][v.row], median(rates))
	}
	return best, nil
}

func queuesTable(rows []string, systems []queueSystem, rates map[string]queueRates) string {
	var names, ratios, others []string
	for _, sys := range systems {
		names = append(names, sys.name)
		if sys.name != titanicName {
			others, ratios = append(others, sys.name), append(ratios, titanicName+" ÷ "+sys.name)
		}
	}
	lines := [][]string{slices.Concat([]string{"Jobs a second"}, names, ratios)}
	for _, row := range rows {
		line := []string{row}
		for _, name := range names {
			line = append(line, rounded(rates[name][row]))
		}
		for _, name := range others {
			line = append(line, ratio(rates[titanicName][row], rates[name][row]))
		}
		lines = append(lines, line)
	}
	return table(lines...)
}
