package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"

	"github.com/titanicmq/titanic/cmd/internal/load"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/zmtp"
)

// These trials are about connections, so they speak MDP on bare ones.

type peer struct{ transport.Conn }

var errSilent = errors.New("the server did not answer within a minute")

func (s *site) sockets() (transport.Dialer, error) {
	if err := s.serve(); err != nil {
		return nil, err
	}
	sockets, err := zmtp.Transport.NewDialer(nil)
	if err == nil {
		s.onClose(sockets.Close)
	}
	return sockets, err
}

func (s *site) dial(sockets transport.Dialer) (peer, error) {
	conn, err := sockets.Dial(transport.Endpoint("tcp://"+s.address()), transport.MaxMessage)
	if err != nil {
		return peer{}, err
	}
	if err := conn.AwaitConnection(time.Now().Add(time.Minute), nil); err != nil {
		conn.Abort()
		return peer{}, err
	}
	return peer{conn}, nil
}

func request(service string, body ...[]byte) [][]byte {
	return append(frame.Text("", "MDPC01", service), body...)
}

// reply returns a status and what follows it.
func (p peer) reply() (string, [][]byte, error) {
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); {
		if frames, err := p.Receive(deadline); err != nil {
			return "", nil, err
		} else if len(frames) > 3 {
			return string(frames[3]), frames[4:], nil
		}
	}
	return "", nil, errSilent
}

func (p peer) call(service string, body ...[]byte) ([][]byte, error) {
	if err := p.Send(request(service, body...)); err != nil {
		return nil, err
	}
	status, content, err := p.reply()
	if err == nil && status != "200" {
		err = fmt.Errorf("%s answered %q", service, status)
	}
	return content, err
}

// job submits and closes a job, and if told to, waits for its echo in between.
func (p peer) job(service string, wait bool) error {
	body := load.Body(256)
	id, err := p.call("titanic.request", []byte(service), body)
	if err != nil {
		return err
	}
	if wait {
		if echo, err := p.call("titanic.wait", id[0], []byte("50000")); err != nil || string(echo[0]) != string(body) {
			return errors.Join(err, load.ErrWrongEcho)
		}
	}
	_, err = p.call("titanic.close", id[0])
	return err
}

func manyPeers(ctx context.Context, s *site) ([][]string, error) {
	sockets, err := s.sockets()
	if err != nil {
		return nil, err
	}
	alone, err := s.idleShare()
	if err = errors.Join(err, s.echo(ctx, 500)); err != nil {
		return nil, err
	}
	clients := make([]load.Step, 5000)
	for i := range clients {
		p, err := s.dial(sockets)
		if err != nil {
			return nil, err
		}
		s.onClose(p.Abort)
		clients[i] = func(context.Context) error { return p.job("echo", true) }
	}
	peak := s.watchMemory()
	result, err1 := load.Run(ctx, load.Plan{For: 3 * *span}, clients)
	memory := peak()
	connected, err2 := s.idleShare()
	return [][]string{
		{"5,000 clients and 500 workers", fmt.Sprintf("%s whole jobs a second, p99 %s, %s", rounded(result.Rate()), milliseconds(result.P99), mebibytes(memory))},
		{"Idle", alone},
		{"Idle, with those 5,500 connected and their heartbeats", connected},
	}, errors.Join(err1, err2)
}

func comingAndGoing(ctx context.Context, s *site) ([][]string, error) {
	sockets, err := s.sockets()
	if err != nil {
		return nil, err
	}
	round := func(context.Context) error {
		p, err := s.dial(sockets)
		if err != nil {
			return err
		}
		defer p.Abort()
		return p.job("parked", false)
	}
	var memory, descriptors []string
	for range 4 {
		_, err1 := load.Run(ctx, load.Plan{Jobs: 25_000}, load.Clients(16, func() load.Step { return round }))
		time.Sleep(time.Second)
		u, err2 := s.usage()
		if err := errors.Join(err1, err2); err != nil {
			return nil, err
		}
		memory, descriptors = append(memory, fmt.Sprint(u.anonymous>>20)), append(descriptors, fmt.Sprint(u.descriptors))
	}
	return [][]string{{
		"After each 25,000 of 100,000 rounds of connect, submit, close, disconnect",
		strings.Join(memory, ", ") + " MiB; " + strings.Join(descriptors, ", ") + " descriptors",
	}}, nil
}

// flood has clients send submits as fast as their sockets take them, without waiting for answers.
func flood(size, clients, each int) trial {
	return func(_ context.Context, s *site) ([][]string, error) {
		sockets, err := s.sockets()
		if err != nil {
			return nil, err
		}
		var refused atomic.Int64
		var flooding errgroup.Group
		message, peak := request("titanic.request", []byte("parked"), load.Body(size)), s.watchMemory()
		for range clients {
			flooding.Go(func() error {
				p, err := s.dial(sockets)
				if err != nil {
					return err
				}
				defer p.Abort()
				return p.flood(message, each, &refused)
			})
		}
		err = flooding.Wait()
		return [][]string{{
			fmt.Sprintf("%d clients each send %s submits of %s bytes without waiting", clients, rounded(float64(each)), humanize.Comma(int64(size))),
			fmt.Sprintf("%s at most; %.0f%% get `500`, the rest `200`", mebibytes(peak()), 100*float64(refused.Load())/float64(clients*each)),
		}}, err
	}
}

func (p peer) flood(message [][]byte, n int, refused *atomic.Int64) error {
	deadline := time.Now().Add(10 * time.Minute)
	for sent, answered := 0, 0; answered < n; {
		for sent < n && p.Send(message) == nil { // it fails while the socket's queue is full
			sent++
		}
		frames, err := p.Receive(time.Now().Add(time.Millisecond))
		switch {
		case time.Now().After(deadline):
			return fmt.Errorf("only %d of %d submits were answered", answered, n)
		case errors.Is(err, transport.ErrLost): // which a full queue looks like
			time.Sleep(time.Millisecond)
		case err != nil:
			return err
		case frames != nil:
			answered++
			if string(frames[3]) != "200" {
				refused.Add(1)
			}
		}
	}
	return nil
}
