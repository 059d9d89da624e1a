package natsstore

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/store"
)

// A lease is a node's name in a job's message. The node's heartbeat renews all
// of its leases at once; see liveness.go.

// maxReleases is how many leases are given back at once.
const maxReleases = 32

var errNotFree = fmt.Errorf("%w: the job is not ready, or another node has it", store.ErrConflict)

// wanted are the leases that this node has, or is asking for. Any other with its
// name is given back: it has ended, or its write timed out and arrived all the same.
type wanted struct {
	mu    sync.Mutex
	byJob map[uuid.UUID]*store.Ref // the address tells one lease of a job from the next
	ended chan struct{}            // has a value if there may be some to give back
}

func (w *wanted) add(ref store.Ref) (drop func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.byJob[ref.ID] = &ref
	return func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.byJob[ref.ID] == &ref {
			delete(w.byJob, ref.ID)
		}
	}
}

func (w *wanted) has(id uuid.UUID) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.byJob[id] != nil
}

func (w *wanted) review() {
	select {
	case w.ended <- struct{}{}:
	default:
	}
}

// Lease implements store.Shared.
func (s *Store) Lease(ctx context.Context, ref store.Ref) (job store.Job, request [][]byte, err error) {
	drop := s.wanted.add(ref)
	end := func() {
		if drop(); s.index.get(ref.ID).lessee == s.node {
			s.wanted.review()
		}
	}
	var data []byte
	err = s.withItem(ref.ID, func(v *version) error {
		if v.Ref != ref || v.State != store.Ready || v.Expired(s.cfg.Clock()) || cmp.Or(v.Node, s.node) != s.node {
			return cmp.Or(v.confirmUnlessIndexed(), errNotFree)
		}
		err := v.amend(&v.Item, s.node)
		job, data = v.Job, v.data
		return err
	})
	if err != nil {
		end()
		return store.Job{}, nil, err
	}
	context.AfterFunc(ctx, end)
	job.Node = s.node
	request, err = decodeBody(data)
	return job, request, err
}

// giveBack runs until ctx ends. What fails is tried again after the next heartbeat.
func (s *Store) giveBack(ctx context.Context) {
	for {
		select {
		case <-s.wanted.ended:
		case <-ctx.Done():
			return
		}
		var releases errgroup.Group
		releases.SetLimit(maxReleases)
		for _, job := range s.Leased() {
			if job.Node == s.node && !s.wanted.has(job.ID) {
				releases.Go(func() error { return s.withItem(job.ID, s.release) })
			}
		}
		if err := releases.Wait(); err != nil {
			s.cfg.Logger.Debug("a lease is not given back yet", "error", err)
		}
	}
}

func (s *Store) release(v *version) error {
	if v.lessee != s.node || s.wanted.has(v.ID) {
		return nil
	}
	return v.amend(&v.Item, "")
}
