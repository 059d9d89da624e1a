package natsstore

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/store/job"
)

// A lease is a node's name in a job's message. The node's heartbeat renews all
// of its leases at once; see liveness.go.

// maxReleases is how many leases are released at once.
const maxReleases = 32

var errNotFree = fmt.Errorf("%w: the job is not ready, or another node has it", job.ErrConflict)

// wantedLeases are the leases that this node holds or is asking for. Any other lease with
// its name has to be released. Such a lease has ended, or its write timed out here but was
// stored anyway.
type wantedLeases struct {
	mu    sync.Mutex
	byJob map[uuid.UUID]*job.Ref // the address tells one lease of a job from the next
	ended mailbox.Bell           // has releaseUnwanted look for leases to release
}

func (w *wantedLeases) add(ref job.Ref) (drop func()) {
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

func (w *wantedLeases) has(id uuid.UUID) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.byJob[id] != nil
}

// Lease implements job.Shared.
func (s *Store) Lease(ctx context.Context, ref job.Ref) (j job.Job, request [][]byte, err error) {
	drop := s.wanted.add(ref)
	end := func() {
		drop()
		if s.index.get(ref.ID).leaseHolder == s.node {
			s.wanted.ended.Ring()
		}
	}
	var data []byte
	err = s.withItem(ref.ID, func(v *version) error {
		if v.Ref != ref || v.State != job.Ready || v.Expired(s.cfg.Clock()) || cmp.Or(v.Node, s.node) != s.node {
			return cmp.Or(v.confirmUnlessIndexed(), errNotFree)
		}
		err := v.amend(&v.Item, s.node)
		j, data = v.Job, v.data
		return err
	})
	if err != nil {
		end()
		return job.Job{}, nil, err
	}
	context.AfterFunc(ctx, end)
	j.Node = s.node
	request, err = decodeBody(data)
	return j, request, err
}

// releaseUnwanted releases the leases that this node no longer wants, until ctx ends. A
// release that fails is tried again after the next heartbeat.
func (s *Store) releaseUnwanted(ctx context.Context) {
	for {
		select {
		case <-s.wanted.ended:
		case <-ctx.Done():
			return
		}
		var releases errgroup.Group
		releases.SetLimit(maxReleases)
		for _, j := range s.Leased() {
			if j.Node == s.node && !s.wanted.has(j.ID) {
				releases.Go(func() error { return s.withItem(j.ID, s.release) })
			}
		}
		if err := releases.Wait(); err != nil {
			s.cfg.Logger.Debug("a lease is not given back yet", "error", err)
		}
	}
}

func (s *Store) release(v *version) error {
	if v.leaseHolder != s.node || s.wanted.has(v.ID) {
		return nil
	}
	return v.amend(&v.Item, "")
}
