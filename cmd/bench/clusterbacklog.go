package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/titanicmq/titanic/cmd/internal/load"
)

// clusterBacklog fills a ring, moves it into a cluster, serves it there, and moves it back.
func clusterBacklog(ctx context.Context) error {
	s, err := newSite()
	if err != nil {
		return err
	}
	defer s.close()
	b := &backlog{site: s}
	if err := b.fill(ctx, *most/10); err != nil {
		return err
	}
	s.kill()
	servers, err := s.startCluster()
	if err != nil {
		return err
	}
	rows := [][]string{{"With " + humanize.Comma(int64(len(b.ids))) + " pending jobs", ""}}
	timed := func(name string, step func() error) {
		if began := time.Now(); err == nil {
			err = step()
			rows = append(rows, []string{name, rounded(time.Since(began).Seconds()) + " s"})
		}
	}
	titanic := func(args ...string) func() error {
		return func() error {
			if out, err := exec.CommandContext(ctx, filepath.Join(*bin, "titanic"), args...).CombinedOutput(); err != nil {
				return fmt.Errorf("titanic %s: %w: %s", args[0], err, out)
			}
			return nil
		}
	}
	timed("`titanic migrate` into the cluster", titanic("migrate", "--from", s.dir, "--to", servers.URL()))
	timed("A node starts", func() error { return s.serve("--store", servers.URL()) })
	if err != nil {
		return err
	}
	if b.jobs, err = s.titanic("other", 256); err != nil {
		return err
	}
	peak := s.watchMemory()
	submits, err1 := submit(ctx, b.jobs, 64, load.Plan{For: *span})
	lookups, err2 := load.Run(ctx, load.Plan{Jobs: 1000}, []load.Step{b.lookUp})
	server, err3 := usageOf(servers[0].Pid())
	disk, err4 := folderSize(filepath.Join(s.dir, servers[0].Name))
	rows = append(rows, []string{"Submits a second, 64 clients", rounded(submits.Rate())}, []string{"Lookup of a random job, median", milliseconds(lookups.P50)},
		[]string{"Anonymous memory of the node", mebibytes(peak())}, []string{"Anonymous memory of a NATS server", mebibytes(server.anonymous)},
		[]string{"Disk of a NATS server", mebibytes(disk)})
	err = errors.Join(err1, err2, err3, err4, b.jobs.CloseAll(ctx))
	s.kill()
	timed("`titanic migrate` back", titanic("migrate", "--from", servers.URL(), "--to", s.dir))
	if err != nil {
		return err
	}
	return writeSection("backlog", table(rows...))
}

func folderSize(dir string) (size int64, err error) {
	err = filepath.Walk(dir, func(_ string, info fs.FileInfo, err error) error {
		if err == nil {
			size += info.Size()
		} else if !errors.Is(err, fs.ErrNotExist) { // the server is running
			return err
		}
		return nil
	})
	return size, err
}
