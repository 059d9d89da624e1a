// Package cmdline is what the two commands share: flags in any position, an
// environment variable for each, logging, signals and exit codes.
package cmdline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"unicode"

	"github.com/urfave/cli/v2"
)

// An ExitCode is a process's status.
type ExitCode int

// The codes that both commands have.
const (
	ExitOK    ExitCode = 0
	ExitError ExitCode = 1
	ExitUsage ExitCode = 2
)

// version is set by the build.
var version string

type exitError struct {
	code ExitCode
	err  error
}

func (e exitError) Error() string { return fmt.Sprint(e.err) }
func (e exitError) Unwrap() error { return e.err }

// Exit returns an error that ends the process with a code. If err is nil,
// nothing more is printed.
func Exit(code ExitCode, err error) error { return exitError{code, err} }

// Usage returns an error in how the command was called.
func Usage(format string, args ...any) error { return Exit(ExitUsage, fmt.Errorf(format, args...)) }

// Run runs an application. The flags that common returns go with every command.
func Run(app *cli.App, common func() []cli.Flag, args []string) ExitCode {
	cli.VersionFlag = &cli.BoolFlag{Name: "version", Usage: "print the version", DisableDefaultText: true}
	if app.Version = version; version == "" {
		info, _ := debug.ReadBuildInfo()
		app.Version = cmp.Or(info, &debug.BuildInfo{}).Main.Version
	}
	onUsageError := func(_ *cli.Context, err error, _ bool) error { return Exit(ExitUsage, err) }
	app.OnUsageError, app.ExitErrHandler = onUsageError, func(*cli.Context, error) {}
	app.Flags = append(common(), verbose())
	app.Action = func(c *cli.Context) error {
		if c.NArg() > 0 {
			return Usage("there is no command %q", c.Args().First())
		}
		c.App.Writer = os.Stderr
		return Exit(ExitUsage, cli.ShowAppHelp(c))
	}
	for _, command := range app.Commands {
		command.Flags = slices.Concat(command.Flags, common(), []cli.Flag{verbose()})
		command.OnUsageError, command.HideHelpCommand = onUsageError, true
		command.Before = startLogging
	}

	args, command := flagsFirst(app, args)
	err := app.Run(args)
	if err == nil {
		return ExitOK
	}
	exit, ok := errors.AsType[exitError](err)
	if !ok {
		exit = exitError{ExitError, err}
	}
	if exit.err != nil {
		Complain(app.Name, err)
		if exit.code == ExitUsage {
			fmt.Fprintf(os.Stderr, "See '%s --help'.\n", strings.TrimSpace(app.Name+" "+command))
		}
	}
	return exit.code
}

// Complain prints an error on one line of stderr. Text from peers can be in it,
// so nothing goes out that a terminal would act on.
func Complain(program string, err error) {
	var line strings.Builder
	for _, r := range strings.ReplaceAll(err.Error(), "\n", "; ") {
		if unicode.IsPrint(r) {
			line.WriteRune(r)
		} else {
			line.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	fmt.Fprintf(os.Stderr, "%s: %s\n", program, line.String())
}

func verbose() cli.Flag {
	flag := Bool("verbose", "trace every message on stderr, without bodies")
	flag.Aliases = []string{"v"}
	return flag
}

func startLogging(c *cli.Context) error {
	level := slog.LevelInfo
	if c.Bool("verbose") {
		level = slog.LevelDebug
	}
	slog.SetDefault(slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: level})))
	return nil
}

// UntilSignal returns a context that SIGINT or SIGTERM ends. A second signal
// kills the process.
func UntilSignal(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
