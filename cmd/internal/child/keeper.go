package child

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"strconv"
	"syscall"
)

// keeperVariable marks the process that is started to be a Keeper.
const keeperVariable = "TITANIC_INTERNAL_KEEPER"

// A Keeper is a second copy of this program that outlives it. It is told of
// each process group, and kills those that remain when its stdin closes, which
// happens however this process ends.
type Keeper struct {
	cmd  *exec.Cmd
	news io.WriteCloser
}

// StartKeeper starts a Keeper. The program's main must begin with KeepIfAsked.
func StartKeeper() (*Keeper, error) {
	k := &Keeper{cmd: self()}
	k.cmd.Env = append(os.Environ(), keeperVariable+"=1")
	var err error
	if k.news, err = k.cmd.StdinPipe(); err != nil {
		return nil, err
	}
	return k, k.cmd.Start()
}

// Close ends the Keeper.
func (k *Keeper) Close() error {
	_ = k.news.Close() // Wait reports any trouble
	return k.cmd.Wait()
}

// tell reports that a group has begun, or with a negative id that it has ended.
func (k *Keeper) tell(group int) {
	_, _ = fmt.Fprintln(k.news, group) // commands can run without it
}

// KeepIfAsked does a Keeper's work and exits, if this process is one.
func KeepIfAsked() {
	if os.Getenv(keeperVariable) == "" {
		return
	}
	signal.Ignore(os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	groups := map[int]struct{}{}
	for news := bufio.NewScanner(os.Stdin); news.Scan(); {
		if group, _ := strconv.Atoi(news.Text()); group > 1 {
			groups[group] = struct{}{}
		} else {
			delete(groups, -group)
		}
	}
	for group := range groups {
		_ = syscall.Kill(-group, syscall.SIGKILL) // fails if nothing is left
	}
	os.Exit(0)
}
