package cmdline

import (
	"bytes"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/logqueue"
)

// logQueueSize is how much a long-running command keeps for a reader of stderr that has stalled.
const logQueueSize = 4 << 20

// logQueue is nil unless the command is a long-running one.
var logQueue *logqueue.Queue

func stderr() io.Writer {
	if logQueue != nil {
		return logQueue
	}
	return &lastLine
}

func flushLog() {
	if logQueue != nil {
		logQueue.Flush()
	}
}

// LongRunning makes the action of a command that carries on when the reader of
// its stderr exits or stalls.
func LongRunning(action cli.ActionFunc) cli.ActionFunc {
	return func(c *cli.Context) error {
		// Ignoring the signal would do too, but child processes would inherit that.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
		logQueue = logqueue.New(os.Stderr, logQueueSize, func(lines uint64) []byte {
			var notice bytes.Buffer
			newLogger(c, &notice).Warn("log lines were dropped, since stderr did not take them", "lines", lines)
			return notice.Bytes()
		})
		slog.SetDefault(newLogger(c, logQueue))
		return action(c)
	}
}

// ChildStderr returns where a LongRunning action copies its children's stderr.
func ChildStderr() io.Writer { return logQueue.Paced() }

func logFlags() []cli.Flag {
	verbose := Bool("verbose", "trace every message on stderr, without bodies")
	verbose.Aliases = []string{"v"}
	return []cli.Flag{verbose, String("log-format", "text", "write the log as `FORMAT`: text or json")}
}

func startLogging(c *cli.Context) error {
	if format := c.String("log-format"); format != "text" && format != "json" {
		return Usage("--log-format must be text or json")
	}
	slog.SetDefault(newLogger(c, &lastLine))
	return nil
}

func newLogger(c *cli.Context, out io.Writer) *slog.Logger {
	options := &slog.HandlerOptions{Level: slog.LevelInfo}
	if c.Bool("verbose") {
		options.Level = slog.LevelDebug
	}
	if c.String("log-format") == "json" {
		return slog.New(slog.NewJSONHandler(controlEscaper{out}, options))
	}
	return slog.New(slog.NewTextHandler(out, options))
}
