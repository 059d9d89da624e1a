package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/urfave/cli/v2"
	"golang.org/x/term"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/store"
)

func backupCommand() *cli.Command {
	return &cli.Command{
		Name:      "backup",
		Usage:     "copy a store as it is at one moment, while its server runs or not",
		ArgsUsage: "FILE",
		Description: `The copy is verified as it is written. FILE must not exist; - is stdout.

Examples:
  titanic backup --dir /var/lib/titanic monday.backup
  titanic backup - | zstd > monday.backup.zst`,
		Flags: adminFlags(),
		Action: withAdmin(func(c *cli.Context, client *admin.Client) error {
			path := c.Args().First()
			if c.NArg() != 1 || path == "-" && (c.Bool("json") || term.IsTerminal(int(os.Stdout.Fd()))) {
				return cmdline.Usage("backup needs one file to write, or - with stdout redirected and no --json")
			}
			ctx, stop := cmdline.UntilSignal(c.Context)
			defer stop()
			if path == "-" {
				_, err := streamBackup(ctx, client, os.Stdout)
				return err
			}
			info, err := writeBackup(ctx, client, path)
			if err != nil {
				return err
			}
			return printBackup(c, "backed up", info)
		}),
	}
}

func streamBackup(ctx context.Context, client *admin.Client, to io.Writer) (store.BackupInfo, error) {
	buffered := bufio.NewWriterSize(to, 1<<20)
	info, err := client.Backup(ctx, buffered)
	if err != nil {
		return info, err
	}
	return info, buffered.Flush()
}

// writeBackup writes a backup to a temporary file, and renames that to path once it is
// complete and synced.
func writeBackup(ctx context.Context, client *admin.Client, path string) (info store.BackupInfo, err error) {
	checkAbsent := func() error {
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			return errors.Join(err, fmt.Errorf("%s exists already: choose another name", path))
		}
		return nil
	}
	if err := checkAbsent(); err != nil {
		return info, err
	}
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".partial-")
	if err != nil {
		return info, err
	}
	info, err = streamBackup(ctx, client, file)
	if err = errors.Join(err, file.Sync(), file.Close(), checkAbsent()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		return info, errors.Join(err, os.Remove(file.Name()))
	}
	return info, disk.SyncDir(filepath.Dir(path))
}

func printBackup(c *cli.Context, done string, info store.BackupInfo) error {
	if c.Bool("json") {
		return printJSON(struct {
			Taken   time.Time `json:"taken"`
			Records int       `json:"records"`
		}{info.Taken, info.Records})
	}
	_, err := fmt.Printf("%s %d records, as of %s\n", done, info.Records, info.Taken.Format(time.RFC3339))
	return err
}
