package natsstore

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/titanicmq/titanic/store/job"
)

// Defaults and limits of a Config.
const (
	DefaultName     = "titanic"
	DefaultReplicas = 3
	DefaultTimeout  = 2 * time.Second
	MaxReplicas     = 5
	MaxStreams      = 64
)

// Config configures a Store. Servers is required.
type Config struct {
	// Servers are the URLs of some servers of one cluster.
	Servers []string
	// Options have credentials and TLS. The Store has its own for reconnecting.
	Options []nats.Option
	// Name tells the stores of one account apart. Default: DefaultName.
	Name string
	// Replicas and Streams are those of a new store. One that exists must have
	// them, if they are set. Default: DefaultReplicas, and one stream.
	Replicas, Streams int
	// MustExist has Open create nothing.
	MustExist bool
	// MaxBody has Open fail unless the servers take bodies of so many bytes.
	MaxBody int
	// MaxSize is the bytes of jobs at which submits are refused. It can be at most half
	// of what the account may store on each replica. Default: that, or job.DefaultMaxSize if less.
	MaxSize int64
	// KeyWindow is how long a closed job's key is remembered. Default: job.DefaultKeyWindow.
	KeyWindow time.Duration
	// Timeout bounds the wait for each answer. It grows by a second for every
	// 4 MiB that are on their way. Default: DefaultTimeout.
	Timeout time.Duration
	// OnSync, if set, is told how long each write took. It must not block.
	OnSync func(time.Duration)
	// Clock tells the time for jobs. Leases do not depend on it. Default: time.Now.
	Clock func() time.Time
	// Logger gets news of trouble. Default: slog.Default().
	Logger *slog.Logger

	// tombstoneLife is how long a tombstone stops a write that was delayed, and
	// how far a node can trail the streams without reading them again.
	tombstoneLife time.Duration
}

var legalName = regexp.MustCompile(`^[A-Za-z0-9-]{1,32}$`)

// Check returns what is wrong with a Config, if anything.
func (cfg *Config) Check() error {
	switch {
	case len(cfg.Servers) == 0:
		return errors.New("a store in NATS needs the address of a server")
	case !legalName.MatchString(cmp.Or(cfg.Name, DefaultName)):
		return errors.New("the name of a store in NATS must be 1 to 32 letters, digits or dashes")
	case cfg.Replicas < 0 || cfg.Replicas > MaxReplicas:
		return fmt.Errorf("a stream can have 1 to %d replicas", MaxReplicas)
	case cfg.Streams < 0 || cfg.Streams > MaxStreams:
		return fmt.Errorf("a store can have 1 to %d streams", MaxStreams)
	case cfg.MaxBody > maxMessage-headerRoom-framingRoom:
		return errors.New("JetStream stores no message over 32MiB, whatever its max_payload: lower --max-message to 31MiB or less")
	case cfg.MaxSize < 0 || cfg.KeyWindow < 0 || cfg.Timeout < 0:
		return errors.New("the store's MaxSize, KeyWindow and Timeout cannot be negative")
	}
	return nil
}

func (cfg Config) withDefaults() Config {
	cfg.Name = cmp.Or(cfg.Name, DefaultName)
	cfg.KeyWindow = cmp.Or(cfg.KeyWindow, job.DefaultKeyWindow)
	cfg.Timeout = cmp.Or(cfg.Timeout, DefaultTimeout)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	cfg.tombstoneLife = cmp.Or(cfg.tombstoneLife, 5*time.Minute)
	if cfg.Clock == nil {
		cfg.Clock = time.Now
	}
	if cfg.OnSync == nil {
		cfg.OnSync = func(time.Duration) {}
	}
	return cfg
}
