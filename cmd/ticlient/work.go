package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/child"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/mdp"
	"github.com/titanicmq/titanic/tsp"
)

func workCommand() *cli.Command {
	return &cli.Command{
		Name:      "work",
		Usage:     "make a worker of any program",
		ArgsUsage: "SERVICE -- COMMAND [ARGUMENT...]",
		Description: `Runs the command for each job, with no shell. The body goes to its stdin, and its stdout
is the reply. Exit code 65 fails the job for good, and any other but 0 has it retried;
the end of stderr is the reason. A command is stopped if its job is cancelled or closed,
or passes its own timeout. It finds its job in TITANIC_JOB_ID and TITANIC_JOB_ATTEMPT,
and the job's headers in TITANIC_JOB_HEADERS, as a JSON object.

To report progress, write a line such as "42% resizing", "0.42 resizing" or "3/10 pages"
to file descriptor 3. The line "snooze 10m" there runs the job again later, and uses no
attempt. The line "retry-after 30s" sets the pause before the retry, if the command fails.

Examples:
  ticlient work upper -- tr a-z A-Z
  ticlient work thumbnail --concurrency 4 --timeout 1m -- convert - -resize 128 -
  ticlient work slow --name desk -- sh -c 'echo "50% halfway" >&3; sleep 5; cat'`,
		Flags: []cli.Flag{
			cmdline.Count("concurrency", 1, 1, "", "run `N` commands at once"),
			cmdline.String("name", "", "be listed by 'titanic workers' as `NAME` (default: HOST:PID)"),
			cmdline.Duration("timeout", 0, "never", "kill a command after `DURATION`, and have its job retried"),
			cmdline.Duration("drain", 3*time.Second, "", "on SIGTERM, let running commands go on for `DURATION`"),
			cmdline.Duration("heartbeat", mdp.DefaultHeartbeat, "", "send heartbeats every `DURATION`"),
		},
		Action: cmdline.LongRunning(work),
	}
}

func work(c *cli.Context) error {
	if os.Getpid() == 1 {
		code, err := child.RunAsInit()
		if err != nil {
			return err
		}
		return cmdline.Exit(cmdline.ExitCode(code), nil)
	}
	service, err := serviceArgument(c, tsp.CheckTarget)
	if err != nil {
		return err
	}
	cfg, err := workerConfig(c, service)
	if err != nil {
		return err
	}
	command := c.Args().Tail()
	if len(command) == 0 {
		return cmdline.Usage("work needs a command after the service name and --")
	}
	if _, err := exec.LookPath(command[0]); err != nil {
		return err
	}
	// A worker that another job's command has started must not pass that job on to its own commands.
	if err := errors.Join(os.Unsetenv(jobIDVariable), os.Unsetenv(jobAttemptVariable)); err != nil {
		return err
	}
	cleaner, err := child.StartCleaner()
	if err != nil {
		return fmt.Errorf("start the process that cleans up after commands: %w", err)
	}
	defer func() { _ = cleaner.Close() }() // no command is running by then
	ctx, stop := cmdline.UntilSignal(c.Context)
	defer stop()
	cfg.Name, cfg.Handler = c.String("name"), handler(ctx, runner(cleaner, command, c.Duration("timeout")))
	cfg.Concurrency, cfg.Heartbeat, cfg.DrainTimeout = c.Int("concurrency"), c.Duration("heartbeat"), c.Duration("drain")
	worker, err := mdp.NewWorker(cfg)
	if err != nil {
		return err
	}
	slog.Info("worker started", "service", service, "broker", strings.Join(cfg.Brokers, ","))
	return worker.Run(ctx)
}

// handler is like tsp.Handle, except for a command that SIGTERM ended while the worker
// was stopping, as happens when systemd signals all the processes of a unit. That is
// not the job's fault, so the worker sends no verdict and disconnects, and the attempt
// is not counted.
func handler(stopping context.Context, run attemptFunc) mdp.Handler {
	return func(ctx context.Context, request [][]byte) ([][]byte, error) {
		var failure error
		verdict, err := tsp.Handle(func(ctx context.Context, attempt tsp.Attempt) (reply [][]byte, _ error) {
			reply, failure = run(ctx, attempt)
			return reply, failure
		})(ctx, request)
		if stopping.Err() != nil && wasTerminated(failure) {
			return nil, failure
		}
		return verdict, err
	}
}

func wasTerminated(err error) bool {
	exit, ok := errors.AsType[*exec.ExitError](err)
	if !ok {
		return false
	}
	status, _ := exit.Sys().(syscall.WaitStatus)
	return status.Signaled() && status.Signal() == syscall.SIGTERM || exit.ExitCode() == 128+int(syscall.SIGTERM)
}
