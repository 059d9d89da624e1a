package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"strings"

	"github.com/titanicmq/titanic/cmd/internal/load"
)

// A dealer speaks ZMTP 3.0 (ZeroMQ RFC 23), without libzmq.
type dealer struct{ *wire }

// The flags of a frame.
const moreFollow, longFrame = 1, 2

func (s *site) dealer(ctx context.Context) dealer {
	d := dealer{s.wire(ctx)}
	greeting := "\xff" + strings.Repeat("\x00", 8) + "\x7f\x03\x00NULL" + strings.Repeat("\x00", 48)
	d.out = append(d.out, greeting...)
	d.read(len(greeting))
	d.out = append(d.out, "\x04\x1c\x05READY\x0bSocket-Type\x00\x00\x00\x06DEALER"...)
	d.receive()
	return d
}

func (d dealer) read(n int) []byte {
	b := make([]byte, n)
	if d.flush() {
		_, d.err = io.ReadFull(d.in, b)
	}
	return b
}

func (d dealer) send(frames ...string) {
	for i, f := range frames {
		var flags byte
		if i < len(frames)-1 {
			flags = moreFollow
		}
		if len(f) > 255 {
			d.out = binary.BigEndian.AppendUint64(append(d.out, flags|longFrame), uint64(len(f)))
		} else {
			d.out = append(d.out, flags, byte(len(f)))
		}
		d.out = append(d.out, f...)
	}
}

func (d dealer) receive() []string {
	frames := make([]string, 0, 8)
	for more := d.flush(); more && d.err == nil; {
		var head [2]byte
		head[0], _ = d.in.ReadByte() // the next read fails too
		var size uint64
		more = head[0]&moreFollow != 0
		if head[0]&longFrame != 0 {
			size = binary.BigEndian.Uint64(d.read(8))
		} else {
			head[1], d.err = d.in.ReadByte()
			size = uint64(head[1])
		}
		frames = append(frames, string(d.read(int(size))))
	}
	return frames
}

// answer returns the last frame of a reply with status 200.
func (d dealer) answer() string {
	frames := d.receive()
	if len(frames) < 4 || frames[3] != "200" {
		d.fail(fmt.Errorf("unexpected answer %.80q", frames))
		return ""
	}
	return frames[len(frames)-1]
}

// driveThinTitanic sends one job to a message. Its batches are pipelined, not packed.
func driveThinTitanic(ctx context.Context, s *site, w workload) (func(int) (load.Step, error), error) {
	if err := s.startTitanic(w); err != nil {
		return nil, err
	}
	return s.thinClients(ctx, w)
}

func (s *site) thinClients(ctx context.Context, w workload) (func(int) (load.Step, error), error) {
	for i := 0; w.whole && i < workers; i++ {
		d := s.dealer(ctx)
		d.send("", "MDPW01", "\x01", "echo")
		go work(ctx, func() error {
			if m := d.receive(); d.err == nil && m[2] == "\x02" {
				d.send("", "MDPW01", "\x03", m[3], "", m[5][addressSize:])
			} else {
				d.send("", "MDPW01", "\x04")
			}
			return d.err
		})
	}
	return func(n int) (load.Step, error) {
		d, body := s.dealer(ctx), string(load.Body(w.size))
		if !w.whole {
			return d.pipeline(w.batch, func() { d.send("", "MDPC01", "titanic.request", "parked", body) }, func() { d.answer() }), d.err
		}
		return cycler(n, w.size, func(_ context.Context, job []byte) ([]byte, error) {
			d.send("", "MDPC01", "titanic.request", "echo", string(job))
			id := d.answer()
			d.send("", "MDPC01", "titanic.wait", id, "60000")
			echo := d.answer()
			d.send("", "MDPC01", "titanic.close", id)
			d.answer()
			return []byte(echo), d.err
		}), d.err
	}, nil
}
