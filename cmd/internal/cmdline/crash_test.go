package cmdline_test

import (
	"os"
	"os/exec"
	"regexp"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/testkit"
)

// commandVariable makes the test binary a program that runs the command it names.
const commandVariable = "CMDLINE_TEST_COMMAND"

func recurse(depth int) int { return recurse(depth+1) + 1 } //nolint:staticcheck // it is meant to overflow the stack

var crashes = map[string]func(){
	"panic: on purpose":     func() { panic("on purpose") },
	"panic: elsewhere":      func() { go panic("elsewhere"); select {} },
	"unlock of unlocked":    func() { new(sync.Mutex).Unlock() },
	"error: stack overflow": func() { debug.SetMaxStack(1 << 20); os.Exit(recurse(0)) },
}

func TestMain(m *testing.M) {
	name := os.Getenv(commandVariable)
	if name == "" {
		m.Run()
		return
	}
	app := &cli.App{Name: "program"}
	for name, crash := range crashes {
		app.Commands = append(app.Commands, &cli.Command{Name: strings.ReplaceAll(name, " ", "-"), Action: func(*cli.Context) error {
			crash()
			return nil
		}})
	}
	os.Exit(int(cmdline.Run(app, func() []cli.Flag { return nil }, []string{app.Name, strings.ReplaceAll(name, " ", "-")})))
}

func TestTheUnitRestartsACrashButNotWrongUsage(t *testing.T) {
	unit := string(testkit.Must(os.ReadFile("../../../packaging/titanic.service")))
	testkit.Contains(t, unit, "\nRestart=on-failure\n")
	notRestarted := strings.Fields(regexp.MustCompile(`(?m)^RestartPreventExitStatus=(.*)`).FindStringSubmatch(unit)[1])
	isRestarted := func(complaint string) bool {
		cmd := exec.CommandContext(testkit.Context(t), "sh", "-c", `ulimit -c 0; exec "$0"`, os.Args[0])
		cmd.Env = append(os.Environ(), commandVariable+"="+complaint)
		output, err := cmd.CombinedOutput()
		testkit.Contains(t, string(output), complaint)
		return err != nil && !slices.Contains(notRestarted, strconv.Itoa(cmd.ProcessState.ExitCode()))
	}
	for complaint := range crashes {
		if !isRestarted(complaint) {
			t.Errorf("%q is not restarted", complaint)
		}
	}
	testkit.Equal(t, isRestarted("no command"), false)
}
