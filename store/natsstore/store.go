package natsstore

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/semaphore"

	"github.com/titanicmq/titanic/internal/backoff"
	"github.com/titanicmq/titanic/internal/mailbox"
	"github.com/titanicmq/titanic/store/job"
)

// A Store is one node's access to the jobs in a cluster.
type Store struct {
	cfg     Config
	node    string
	conn    *nats.Conn
	dialer  dialer
	js      jetstream.JetStream
	shards  []*shard
	index   *index
	inbox   *mailbox.Mailbox[applyCall]
	wanted  wantedLeases
	indexed indexedUpTo
	raised  atomic.Bool // the store has format version 2
	raising sync.Mutex

	trafficLimit *semaphore.Weighted // bounds traffic
	traffic      atomic.Int64        // the bytes of bodies on their way
	acks         atomic.Uint64       // counts the writes that were acknowledged
	refusedAt    atomic.Int64        // the bytes of all jobs when a submit was last refused

	ctx   context.Context // ends when the Store stops
	stop  context.CancelCauseFunc
	close func() error
}

var (
	_ job.Shared   = (*Store)(nil)
	_ job.Exporter = (*Store)(nil)
)

// Open joins a store, which it creates if need be, and returns when it has read
// the headers of all jobs. It waits up to 30 seconds for a cluster that is not
// ready. ctx bounds only the call.
//
// Changes are as durable as the servers make them. Each must have sync_interval:
// always, which a client has no way to check.
func Open(ctx context.Context, cfg Config) (*Store, error) {
	if err := cfg.Check(); err != nil {
		return nil, err
	}
	s := &Store{
		cfg: cfg.withDefaults(), node: nodeName(), inbox: mailbox.New[applyCall](), trafficLimit: semaphore.NewWeighted(maxTraffic),
		wanted: wantedLeases{byJob: map[uuid.UUID]*job.Ref{}, ended: mailbox.NewBell()},
	}
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	s.close = func() error {
		s.stop(job.ErrClosed)
		s.conn.Close()
		return nil
	}
	err := s.retryWhileUnavailable(ctx, s.connect)
	if err == nil {
		err = s.retryWhileUnavailable(ctx, func() error { return s.openShards(ctx) })
	}
	if err == nil {
		err = s.retryWhileUnavailable(ctx, func() error { return s.fitAccount(ctx, s.shards[0].replicas()) })
	}
	if err == nil {
		s.start()
		err = s.retryWhileUnavailable(ctx, func() error { return s.catchUp(ctx, func(p progress) uint64 { return p.position }) })
	}
	if err != nil {
		return nil, fmt.Errorf("store %s in NATS: %w", s.cfg.Name, errors.Join(err, s.Close()))
	}
	_ = s.raiseFormatIfSafe(ctx) // it logs its error, and is tried again
	go s.raiseFormatWhenSafe(s.ctx)
	return s, nil
}

var unfitForName = regexp.MustCompile(`\..*|[^A-Za-z0-9-]`)

// nodeName returns a name that is new at every start, so that no node mistakes a dead
// node's leases for its own.
func nodeName() string {
	host, _ := os.Hostname() // the host only makes the name easier to read
	return fmt.Sprintf("%.32s-%s", unfitForName.ReplaceAllString(host, ""), strings.ToLower(rand.Text()[:8]))
}

func (s *Store) openShards(ctx context.Context) (err error) {
	if s.js, err = jetstream.New(s.conn, jetstream.WithDefaultTimeout(s.maxAnswerTimeout())); err != nil {
		return err
	}
	streams, err := s.openStreams(ctx)
	for i, stream := range streams {
		sh := &shard{store: s, number: i, name: s.streamName(i), prefix: s.prefix(i), stream: stream, writes: mailbox.New[*write]()}
		sh.info.Store(stream.CachedInfo())
		s.shards = append(s.shards, sh)
	}
	return err
}

func (s *Store) start() {
	if s.shards[0].replicas() == 1 {
		s.cfg.Logger.Warn("with one replica, jobs have no copy, and each closed job leaves a mark of some 300 bytes for good")
	}
	s.index = newIndex(s.node, len(s.shards))
	var applying, heartbeating, following sync.WaitGroup
	applying.Go(s.applyAll)
	following.Go(func() { s.releaseUnwanted(s.ctx) })
	alive, stopHeartbeats := context.WithCancel(s.ctx)
	for _, sh := range s.shards {
		following.Go(func() { sh.follow(s.ctx) })
		following.Go(sh.batchWrites)
		following.Go(func() { sh.refreshInfo(s.ctx) })
		heartbeating.Go(func() {
			sh.sendHeartbeats(alive)
			sh.leave()
		})
	}
	closeConn := s.close
	s.close = sync.OnceValue(func() error {
		cause := context.Cause(s.ctx)
		s.inbox.Close()
		defer s.stopIfStuck()()
		applying.Wait()
		stopHeartbeats()
		heartbeating.Wait()
		defer following.Wait()
		return errors.Join(cause, closeConn())
	})
}

// closeTime is how long Close waits without any write being acknowledged.
const closeTime = time.Second

// stopIfStuck stops the Store once no write has been acknowledged for closeTime. The
// function that it returns waits until the Store has stopped.
func (s *Store) stopIfStuck() (wait func()) {
	var watching sync.WaitGroup
	watching.Go(func() {
		for acks := s.acks.Load(); backoff.Sleep(s.ctx, closeTime); acks = s.acks.Load() {
			if s.acks.Load() == acks {
				s.stop(job.ErrClosed)
			}
		}
		s.dialer.disconnect()
	})
	return watching.Wait
}

// Identity tells this store from any other, by whatever address it is reached.
func (s *Store) Identity() string { return identity(s.shards[0].info.Load()) }

// Watch implements job.Store.
func (s *Store) Watch(report func(job.Event)) { s.index.watch(report) }

// Done implements job.Store. Lost servers do not stop a Store, but a stream that was replaced does.
func (s *Store) Done() <-chan struct{} { return s.ctx.Done() }

// Close implements job.Store. It ends this node's leases. It gives up the changes
// under way when NATS has not answered for a second.
func (s *Store) Close() error { return s.close() }
