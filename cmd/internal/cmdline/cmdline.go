// Package cmdline is what the two commands share: flags in any position, an
// environment variable for each, logging, signals and exit codes.
package cmdline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"

	"github.com/urfave/cli/v2"
)

// An ExitCode is a process's status.
type ExitCode int

// The codes that both commands have.
const (
	ExitOK      ExitCode = 0
	ExitError   ExitCode = 1
	ExitUsage   ExitCode = 2
	ExitUnknown ExitCode = 4 // a UUID, or a service
)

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
	// Go's own status for a crash is 2, which here means wrong usage, and which
	// a supervisor therefore does not restart. This makes a crash end in SIGABRT.
	debug.SetTraceback("crash")
	defer flushLog()

	cli.VersionFlag = &cli.BoolFlag{Name: "version", Usage: "print the version", DisableDefaultText: true}
	app.Version = cmp.Or(version, moduleVersion(), nextVersion+"-dev")
	app.OnUsageError, app.ExitErrHandler = onUsageError, func(*cli.Context, error) {}
	app.Flags, app.Action = slices.Concat(common(), logFlags()), askForCommand(cli.ShowAppHelp)
	prepare(app.Commands, common)
	if len(args) > 1 && args[1] == completeWord {
		for _, match := range completions(app, args[2:]) {
			fmt.Println(match)
		}
		return ExitOK
	}

	unsetEmptyVariables(allFlags(app.Commands))
	args, command := flagsFirst(app, args)
	var given givenFlags
	var err error
	if command != "" {
		given, err = checkValues(commandAt(app.Commands, strings.Fields(command)).Flags, args)
	}
	if err == nil {
		err = app.RunContext(context.WithValue(context.Background(), givenKey{}, given), args)
	}
	if err == nil {
		return ExitOK
	}
	exit, ok := errors.AsType[exitError](err)
	if !ok {
		exit = exitError{ExitError, err}
	}
	if exit.err != nil {
		PrintError(app.Name, err)
		if exit.code == ExitUsage {
			_, _ = fmt.Fprintf(stderr(), "See '%s --help'.\n", strings.TrimSpace(app.Name+" "+command))
		}
	}
	return exit.code
}

func prepare(commands []*cli.Command, common func() []cli.Flag) {
	for _, command := range commands {
		command.Flags = slices.Concat(command.Flags, common(), logFlags())
		command.OnUsageError, command.HideHelpCommand, command.Before = onUsageError, true, startLogging
		prepare(command.Subcommands, common)
		if len(command.Subcommands) > 0 {
			command.Action = askForCommand(cli.ShowSubcommandHelp)
		}
	}
}

// askForCommand is the action where a command's name has to follow.
func askForCommand(showHelp cli.ActionFunc) cli.ActionFunc {
	return func(c *cli.Context) error {
		if c.NArg() > 0 {
			return noSuchCommand(c.Args().First(), c.Command.Subcommands)
		}
		c.App.Writer = os.Stderr
		return Exit(ExitUsage, showHelp(c))
	}
}

// UntilSignal returns a context that SIGINT or SIGTERM ends. A second signal
// kills the process.
func UntilSignal(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
