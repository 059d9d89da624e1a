package main

import (
	"errors"
	"io"
	"log/slog"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/store"
)

func restoreCommand() *cli.Command {
	return &cli.Command{
		Name:      "restore",
		Usage:     "verify a backup, and make a data folder of it",
		ArgsUsage: "FILE",
		Description: `The folder must have no store. FILE can be - for stdin. After a restore that failed
or was interrupted, no server starts in the folder until another succeeds.

Examples:
  titanic restore --dir /var/lib/titanic monday.backup
  titanic restore --verify monday.backup`,
		Flags: append(reportFlags(), cmdline.Bool("verify", "only verify the backup")),
		Action: func(c *cli.Context) (err error) {
			if c.NArg() != 1 {
				return cmdline.Usage("restore needs one file to read, or -")
			}
			read, done := store.VerifyBackup, "verified"
			if dir := c.String("dir"); !c.Bool("verify") {
				if err := expectRestore(dir, c.Args().First()); err != nil {
					return err
				}
				read = func(from io.Reader) (store.BackupInfo, error) {
					return store.Restore(dir, from, slog.New(slog.DiscardHandler))
				}
				done = "restored"
			}
			from := os.Stdin
			if path := c.Args().First(); path != "-" {
				if from, err = os.Open(path); err != nil {
					return err
				}
			}
			info, err := read(from)
			if err = errors.Join(err, from.Close()); err != nil {
				return err
			}
			return printBackup(c, done, info)
		},
	}
}

// expectRestore marks the folder as awaiting a restore, so that no server starts on it
// with an empty store. It does so before the backup is opened, because opening a named
// pipe waits for its writer. The mark stays if the restore fails, since a writer that
// is killed leaves a truncated backup. A path that does not exist leaves no mark.
func expectRestore(dir, path string) error {
	if path != "-" {
		if _, err := os.Stat(path); err != nil {
			return err
		}
	}
	return store.ExpectRestore(dir)
}
