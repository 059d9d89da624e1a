package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/internal/proto"
	"github.com/titanicmq/titanic/internal/testkit/transporttest"
	"github.com/titanicmq/titanic/mdp"
)

// connections measures what peers can make a server hold, on each transport.
func connections(ctx context.Context) error {
	rows := [][]string{{"Trial", "Go", "libzmq"}}
	for _, t := range []struct {
		name  string
		try   func(context.Context, *site) (string, error)
		setUp workload
		// capped gives the server 512 MiB, in which libzmq would only die.
		capped bool
	}{
		{name: "A submit of 300 MB, in one frame", try: oversized(300_000_000, 1)},
		{name: "A submit of 300 MB, in frames of 1 MB", try: oversized(1_000_000, 300)},
		{name: "A submit of ten million empty frames", try: oversized(0, 10_000_000)},
		{name: "A submit of 4 GiB in one frame, with `ulimit -d` at 512 MiB", try: oversized(4<<30, 1), capped: true},
		{name: "A submit of 4 GiB in frames of 1 MiB, likewise", try: oversized(1<<20, 4<<10), capped: true},
		{name: "1,000 peers each claim a frame of 16 MiB, and send none of it", try: emptyClaims},
		{name: "50 clients each submit 16 MiB at once", try: manyLarge},
		{name: "The same, beside `titanic broker` (the broker, and the server)", try: manyLarge, setUp: workload{outsideBroker: true}},
		{name: "10,000 idle connections", try: idleConnections},
	} {
		row := []string{t.name, "", ""}
		for i, transport := range []mdp.Transport{mdp.TransportGo, mdp.TransportLibzmq} {
			if t.capped && transport == mdp.TransportLibzmq {
				continue
			}
			s, err := newSite()
			if err != nil {
				return err
			}
			if s.variables = []string{"TITANIC_TRANSPORT=" + string(transport)}; t.capped {
				err = s.start("sh", "-c", `ulimit -d 524288 && exec "$@"`, "sh", filepath.Join(*bin, "titanic"), "serve", "--dir", s.dir, "--bind", s.address())
			} else {
				err = s.startTitanic(t.setUp)
			}
			if err == nil {
				row[1+i], err = t.try(ctx, s)
			}
			if s.close(); err != nil {
				return fmt.Errorf("%s, on %s: %w", t.name, transport, err)
			}
		}
		rows = append(rows, row)
	}
	return writeSection("connections", table(rows...))
}

var submitOpening = transporttest.More("", "MDPC01", proto.Request, "parked")

// stream sends a submit whose body is so many frames of zeros, and returns its status.
func (d dealer) stream(size, frames int) string {
	zeros := make([]byte, min(size, 1<<20))
	d.out = append(d.out, submitOpening...)
	for i := range frames {
		d.out = append(d.out, transporttest.Header(byte(min(frames-1-i, moreFollow)), size)...)
		for left := size; left > 0; left -= len(zeros) {
			d.out = append(d.out, zeros[:min(left, len(zeros))]...)
			d.flush()
		}
	}
	if answer := d.receive(); d.err == nil {
		return answer[3][:3]
	}
	return ""
}

func oversized(size, frames int) func(context.Context, *site) (string, error) {
	return func(ctx context.Context, s *site) (string, error) {
		var status string
		peak, err := s.peakMemory(func() error {
			d := s.dealer(ctx)
			status = d.stream(size, frames)
			return d.err
		})
		return fmt.Sprintf("`%s`, %s", status, peak), err
	}
}

func emptyClaims(ctx context.Context, s *site) (string, error) {
	for range 1000 {
		d := s.dealer(ctx)
		if d.out = append(d.out, submitOpening+transporttest.Header(0, 16<<20)...); !d.flush() {
			return "", d.err
		}
	}
	d := s.dealer(ctx)
	status := d.stream(16<<20, 1)
	u, err := s.usage()
	return fmt.Sprintf("%s allocated; a real submit gets `%s`", strings.Replace(humanize.IBytes(uint64(u.allocated)), ".0", "", 1), status), errors.Join(d.err, err)
}

func manyLarge(ctx context.Context, s *site) (string, error) {
	const clients = 50
	var stored atomic.Int64
	began := time.Now()
	peak, err := s.peakMemory(func() error {
		var senders errgroup.Group
		for range clients {
			d := s.dealer(ctx)
			senders.Go(func() error {
				if d.stream(16<<20, 1) == "200" {
					stored.Add(1)
				}
				return d.err
			})
		}
		return senders.Wait()
	})
	return fmt.Sprintf("%d get `200` in %.0f s, %s", stored.Load(), time.Since(began).Seconds(), peak), err
}

// idleConnections has each make one call first.
func idleConnections(ctx context.Context, s *site) (string, error) {
	return s.peakMemory(func() error {
		for range 10_000 {
			d := s.dealer(ctx)
			d.send("", "MDPC01", proto.Request, "parked", "x")
			if d.answer(); d.err != nil {
				return d.err
			}
		}
		return nil
	})
}
