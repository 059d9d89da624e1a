package tsp

import (
	"context"
	"errors"
	"time"

	"github.com/titanicmq/titanic/internal/toposort"
	"github.com/titanicmq/titanic/mdp"
)

// patienceFor returns how much longer than the Client's Timeout a submit may take, if it has so
// many dependencies in all. In a cluster each costs a write, and those of a chain follow each other.
func patienceFor(dependencies int) time.Duration {
	const few, each, most = 100, 10 * time.Millisecond, 2 * time.Minute
	if dependencies < few {
		return 0
	}
	return min(time.Duration(dependencies)*each, most)
}

// sendPatiently is send, with more time for each try.
func (c *Client) sendPatiently(ctx context.Context, request call, patience time.Duration) ([][]byte, error) {
	if patience == 0 {
		return c.send(ctx, request)
	}
	var earlier error
	for try := 1; ; try++ {
		reply, err := c.calls.LongPoll(ctx, patience, string(request[0]), request[1:]...)
		if errors.Is(err, mdp.ErrNoBroker) && earlier != nil { // that would promise that nothing was sent
			err = earlier
		}
		if !IsTransient(err) || try == c.cfg.Tries {
			return reply, err
		}
		if !errors.Is(err, mdp.ErrNoBroker) {
			earlier = err
		}
	}
}

// dependenciesFirst returns the positions of jobs in the order in which they are to be sent,
// since a batch may take several messages.
func dependenciesFirst(jobs []Job) []int {
	nodes := make([]toposort.Node[ID], len(jobs))
	for i := range jobs {
		nodes[i] = toposort.Node[ID]{ID: jobs[i].Options.ID, After: jobs[i].Options.After.All(), Service: jobs[i].Service, Group: jobs[i].Options.Group}
	}
	order, _ := toposort.Sort(nodes) // the server refuses the jobs of a cycle
	return order
}
