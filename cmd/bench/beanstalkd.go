package main

import (
	"context"
	"errors"
	"time"

	"github.com/beanstalkd/go-beanstalk"
	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/cmd/internal/load"
)

func driveBeanstalkd(ctx context.Context, s *site, w workload) (func(int) (load.Step, error), error) {
	if err := s.start("beanstalkd", "-l", "127.0.0.1", "-p", s.port, "-b", s.dir, "-f0", "-z", "2000000"); err != nil {
		return nil, err
	}
	dial := func() (*beanstalk.Conn, error) {
		conn, err := beanstalk.Dial("tcp", s.address())
		if err == nil {
			s.onClose(func() { _ = conn.Close() }) // the run is over
		}
		return conn, err
	}
	for i := 0; w.whole && i < workers; i++ {
		conn, err := dial()
		if err != nil {
			return nil, err
		}
		go work(ctx, func() error { return beanstalkEcho(conn) })
	}
	return func(n int) (load.Step, error) {
		conn, err := dial()
		if !w.whole {
			return beanstalkSubmit(conn, w), err
		}
		replies := beanstalk.NewTubeSet(conn, address(n))
		return cycler(n, w.size, func(_ context.Context, job []byte) ([]byte, error) {
			if err := put(&conn.Tube, job); err != nil {
				return nil, err
			}
			id, echo, err := replies.Reserve(time.Minute)
			return echo, errors.Join(err, conn.Delete(id))
		}), err
	}, nil
}

func put(tube *beanstalk.Tube, body []byte) error {
	_, err := tube.Put(body, 0, 0, time.Minute)
	return err
}

func beanstalkSubmit(conn *beanstalk.Conn, w workload) load.Step {
	body := load.Body(w.size)
	return func(context.Context) error {
		var puts errgroup.Group // the client pipelines concurrent calls
		for range w.batch - 1 {
			puts.Go(func() error { return put(&conn.Tube, body) })
		}
		return errors.Join(put(&conn.Tube, body), puts.Wait())
	}
}

func beanstalkEcho(conn *beanstalk.Conn) error {
	id, job, err := conn.Reserve(time.Hour)
	if err != nil {
		return err
	}
	return errors.Join(put(beanstalk.NewTube(conn, string(job[:addressSize])), job[addressSize:]), conn.Delete(id))
}
