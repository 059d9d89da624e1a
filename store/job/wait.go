package job

import "context"

// ApplyAndWait is Store.Apply for a caller that can wait. If ctx ends first, each Result has
// ErrClosed, and the changes may still be made.
func ApplyAndWait(ctx context.Context, s Store, changes ...Change) []Result {
	if len(changes) == 0 {
		return nil
	}
	done := make(chan []Result, 1)
	s.Apply(changes, func(results []Result) { done <- results })
	select {
	case results := <-done:
		return results
	case <-ctx.Done():
	}
	results := make([]Result, len(changes))
	for i := range results {
		results[i].Err = ErrClosed
	}
	return results
}
