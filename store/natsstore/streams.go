package natsstore

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go/jetstream"
)

// The metadata of each stream.
const (
	formatKey   = "titanic.format"
	streamsKey  = "titanic.streams"
	identityKey = "titanic.identity"
	originKey   = "titanic.origin" // the identity from before the format version was raised, if it was
)

// Codes of JetStream's errors that its client does not name.
const (
	codeAccountFull    jetstream.ErrorCode = 10002
	codeNoLeader       jetstream.ErrorCode = 10008
	codeServerFull     jetstream.ErrorCode = 10023
	codeStorageFull    jetstream.ErrorCode = 10047
	codeSubjectOverlap jetstream.ErrorCode = 10065
	codeNotClustered   jetstream.ErrorCode = 10074
)

func identity(info *jetstream.StreamInfo) string {
	return cmp.Or(info.Config.Metadata[originKey], info.Config.Metadata[identityKey])
}

func errorCode(err error) jetstream.ErrorCode {
	if api, ok := errors.AsType[*jetstream.APIError](err); ok {
		return api.ErrorCode
	}
	return 0
}

func (s *Store) streamName(i int) string { return fmt.Sprintf("%s_%d", s.cfg.Name, i) }
func (s *Store) prefix(i int) string     { return fmt.Sprintf("%s.%d.", s.cfg.Name, i) }

// openStreams opens the store's streams. It creates missing ones only while the store is
// unused. After that a missing stream means lost jobs, and an empty one would hide the
// loss.
func (s *Store) openStreams(ctx context.Context) ([]jetstream.Stream, error) {
	first, err := s.findStream(ctx, 0)
	if err == nil && first == nil {
		first, err = s.beginStore(ctx)
	}
	if err != nil {
		return nil, err
	}
	model := first.CachedInfo().Config
	count, err := s.checkLayout(&model)
	if err != nil {
		return nil, err
	}
	streams := []jetstream.Stream{first}
	for i := 1; i < count; i++ {
		stream, err := s.findStream(ctx, i)
		if err == nil && stream == nil {
			if first.CachedInfo().State.LastSeq > 0 {
				return nil, s.missing(i)
			}
			stream, err = s.createStream(ctx, i, model.Replicas, count)
		}
		if err != nil {
			return nil, err
		}
		streams = append(streams, stream)
	}
	for _, stream := range streams {
		if err := checkStream(&stream.CachedInfo().Config); err != nil {
			return nil, err
		}
	}
	for _, stream := range streams {
		if err := s.allowDirect(ctx, stream); err != nil {
			s.cfg.Logger.Warn("a stream could not be given allow_direct, so its jobs can be read only while most of all NATS servers are up; "+
				"set it in NATS, or restart this node to try again", "stream", stream.CachedInfo().Config.Name, "error", err)
		}
	}
	return streams, nil
}

// allowDirect brings a stream of the first release up to date; see fetch.go. That
// release goes on working with it, since it too confirms whatever it reads.
func (s *Store) allowDirect(ctx context.Context, stream jetstream.Stream) error {
	config := &stream.CachedInfo().Config
	if config.AllowDirect || s.cfg.MustExist {
		return nil
	}
	err := s.updateStream(ctx, config.Name, func(config rawConfig) error {
		config["allow_direct"] = json.RawMessage("true")
		return nil
	})
	if err == nil {
		_, err = stream.Info(ctx) // the client library chooses how to get by what it last heard
	}
	return err
}

// updateStream edits a stream's configuration.
func (s *Store) updateStream(ctx context.Context, name string, edit func(rawConfig) error) error {
	ctx, cancel := context.WithTimeout(ctx, s.cfg.Timeout)
	defer cancel()
	info, err := callAPI(ctx, s.conn, "STREAM.INFO."+name, struct{}{})
	if err != nil {
		return err
	}
	if info.Config == nil {
		return jetstream.ErrInvalidJetStreamResponse
	}
	if err := edit(info.Config); err != nil {
		return err
	}
	_, err = callAPI(ctx, s.conn, "STREAM.UPDATE."+name, info.Config)
	return err
}

func (s *Store) missing(i int) error {
	return fmt.Errorf("stream %s is missing, with its jobs: restore it in NATS, or delete the store's other streams", s.streamName(i))
}

func (s *Store) beginStore(ctx context.Context) (jetstream.Stream, error) {
	second, err := s.findStream(ctx, 1)
	switch {
	case err != nil:
		return nil, err
	case second != nil: // another node was quicker, or else the first is lost
		if first, err := s.findStream(ctx, 0); err != nil || first != nil {
			return first, err
		}
		return nil, s.missing(0)
	case s.cfg.MustExist:
		return nil, errors.New("there is no such store")
	}
	return s.createStream(ctx, 0, cmp.Or(s.cfg.Replicas, DefaultReplicas), cmp.Or(s.cfg.Streams, 1))
}

// findStream returns nil if there is none.
func (s *Store) findStream(ctx context.Context, i int) (jetstream.Stream, error) {
	ctx, cancel := context.WithTimeout(ctx, s.cfg.Timeout)
	defer cancel()
	stream, err := s.js.Stream(ctx, s.streamName(i))
	switch {
	case errors.Is(err, jetstream.ErrStreamNotFound):
		return nil, nil
	case errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount):
		return nil, err
	case err != nil:
		return nil, unavailable(fmt.Errorf("JetStream is off, or has no quorum: %w", err))
	}
	return stream, nil
}

func (s *Store) createStream(ctx context.Context, i, replicas, count int) (jetstream.Stream, error) {
	ctx, cancel := context.WithTimeout(ctx, s.cfg.Timeout)
	defer cancel()
	stream, err := s.js.CreateStream(ctx, jetstream.StreamConfig{
		Name: s.streamName(i), Description: "Titanic's jobs", Subjects: []string{s.prefix(i) + ">"},
		Storage: jetstream.FileStorage, Replicas: replicas, MaxMsgsPerSubject: 1, Discard: jetstream.DiscardNew,
		AllowMsgTTL: true, AllowAtomicPublish: true, AllowDirect: true,
		Metadata: map[string]string{formatKey: format, streamsKey: strconv.Itoa(count), identityKey: rand.Text()},
	})
	if err == nil {
		return stream, nil
	}
	err = fmt.Errorf("create stream %s with %d replicas: %w", s.streamName(i), replicas, err)
	switch errorCode(err) {
	case codeNotClustered:
		return nil, fmt.Errorf("%w; start a cluster, or give --replicas 1", err)
	case codeSubjectOverlap:
		return nil, fmt.Errorf("%w; give the store another name", err)
	}
	return nil, unavailable(err)
}

func (s *Store) checkLayout(c *jetstream.StreamConfig) (streams int, err error) {
	streams, err = strconv.Atoi(c.Metadata[streamsKey])
	switch found := c.Metadata[formatKey]; {
	case found != format && found != firstFormat && found != "":
		return 0, fmt.Errorf("it has format version %.16q, and this release reads only up to %s: use a newer one", found, format)
	case err != nil || found == "" || streams < 1 || streams > MaxStreams:
		return 0, fmt.Errorf("stream %s is not Titanic's: give the store another name", c.Name)
	case cmp.Or(s.cfg.Streams, streams) != streams:
		return 0, fmt.Errorf("it has %d stream(s), not %d: leave --streams out, or migrate to a store with another name", streams, s.cfg.Streams)
	case cmp.Or(s.cfg.Replicas, c.Replicas) != c.Replicas:
		return 0, fmt.Errorf("it has %d replica(s), not %d: leave --replicas out, or change that of each stream in NATS", c.Replicas, s.cfg.Replicas)
	}
	return streams, nil
}

// checkStream refuses what an operator may have changed, if it would lose jobs or stop closes.
func checkStream(c *jetstream.StreamConfig) error {
	for want, holds := range map[string]bool{
		"storage: file":                c.Storage == jetstream.FileStorage,
		"retention: limits":            c.Retention == jetstream.LimitsPolicy,
		"max_age: 0":                   c.MaxAge == 0,
		"max_msgs: -1":                 c.MaxMsgs <= 0,
		"max_bytes: -1":                c.MaxBytes <= 0,
		"max_msg_size: -1":             c.MaxMsgSize <= 0,
		"max_msgs_per_subject: 1":      c.MaxMsgsPerSubject == 1 && !c.DiscardNewPerSubject,
		"allow_msg_ttl: true":          c.AllowMsgTTL,
		"subject_delete_marker_ttl: 0": c.SubjectDeleteMarkerTTL == 0,
		"persist_mode: default":        c.PersistMode == jetstream.DefaultPersistMode,
	} {
		if !holds {
			return fmt.Errorf("stream %s is not safe for jobs: it must have %s", c.Name, want)
		}
	}
	return nil
}
