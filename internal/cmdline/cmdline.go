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
	"regexp"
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
	ExitOK      ExitCode = 0
	ExitError   ExitCode = 1
	ExitUsage   ExitCode = 2
	ExitUnknown ExitCode = 4 // a UUID, or a service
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
	app.OnUsageError, app.ExitErrHandler = onUsageError, func(*cli.Context, error) {}
	app.Flags, app.Action = slices.Concat(common(), logFlags()), askForCommand(cli.ShowAppHelp)
	prepare(app.Commands, common)
	if len(args) > 1 && args[1] == completeWord {
		for _, offer := range completions(app, args[2:]) {
			fmt.Println(offer)
		}
		return ExitOK
	}

	args, command := flagsFirst(app, args)
	var err error
	if command != "" {
		err = checkValues(lastOf(app.Commands, strings.Fields(command)).Flags, args)
	}
	if err == nil {
		err = app.Run(args)
	}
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

func onUsageError(_ *cli.Context, err error, _ bool) error { return Exit(ExitUsage, err) }

func prepare(commands []*cli.Command, common func() []cli.Flag) {
	for _, command := range commands {
		command.Flags = slices.Concat(command.Flags, common(), logFlags())
		command.OnUsageError, command.HideHelpCommand, command.Before = onUsageError, true, startLogging
		if prepare(command.Subcommands, common); len(command.Subcommands) > 0 {
			command.Action = askForCommand(cli.ShowSubcommandHelp)
		}
	}
}

// askForCommand is the action where a command's name has to follow.
func askForCommand(showHelp cli.ActionFunc) cli.ActionFunc {
	return func(c *cli.Context) error {
		if c.NArg() > 0 {
			return Usage("there is no command %q", c.Args().First())
		}
		c.App.Writer = os.Stderr
		return Exit(ExitUsage, showHelp(c))
	}
}

// natsUser finds the secret of an address that was given in the wrong place.
var natsUser = regexp.MustCompile(`\b(nats|tls):/+\S*@`)

// Complain prints an error on one line of stderr, as JSON if the log is.
func Complain(program string, err error) {
	text := natsUser.ReplaceAllString(err.Error(), "$1://…@")
	if _, isJSON := slog.Default().Handler().(*slog.JSONHandler); isJSON {
		slog.Error(text)
		return
	}
	fmt.Fprintf(os.Stderr, "%s: %s\n", program, Printable(strings.ReplaceAll(text, "\n", "; ")))
}

// Printable escapes all in a peer's text that a terminal would act on.
func Printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

func logFlags() []cli.Flag {
	verbose := Bool("verbose", "trace every message on stderr, without bodies")
	verbose.Aliases = []string{"v"}
	return []cli.Flag{verbose, String("log-format", "text", "write the log as `FORMAT`: text or json")}
}

func startLogging(c *cli.Context) error {
	level := slog.LevelInfo
	if c.Bool("verbose") {
		level = slog.LevelDebug
	}
	switch options := (&slog.HandlerOptions{Level: level}); c.String("log-format") {
	case "text":
		slog.SetDefault(slog.New(slog.NewTextHandler(os.Stderr, options)))
	case "json":
		slog.SetDefault(slog.New(slog.NewJSONHandler(os.Stderr, options)))
	default:
		return Usage("--log-format must be text or json")
	}
	return nil
}

// UntilSignal returns a context that SIGINT or SIGTERM ends. A second signal
// kills the process.
func UntilSignal(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(parent, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
