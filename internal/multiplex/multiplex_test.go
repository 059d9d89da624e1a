package multiplex

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/titanicmq/titanic/internal/delivery"
	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/transport"
)

// A recorder keeps the commands that it receives.
type recorder struct {
	limit     int
	commands  []Command
	discarded []uint64
}

func (r *recorder) Command(c *Command) error {
	kept := *c
	if kept.Label = bytes.Clone(c.Label); !c.Kind.hasService() {
		kept.Service = ""
	}
	r.commands = append(r.commands, kept)
	return nil
}

func (r *recorder) Limit(*Command) int { return r.limit }

func (r *recorder) TooLarge(head *Command, _ *transport.TooLargeError) error {
	r.discarded = append(r.discarded, head.ID)
	return nil
}

// A pipe joins an Outbox to an Inbox.
type pipe struct {
	out Outbox
	in  Inbox
	recorder
}

func newPipe() *pipe { return &pipe{recorder: recorder{limit: transport.MaxMessage}} }

// step passes one packet, and returns false if there was none.
func (p *pipe) step(t testkit.T) bool {
	packet := p.out.Next()
	_, err := p.in.Read(packet, p)
	testkit.OK(t, err)
	return packet != nil
}

func (p *pipe) giveCredit(t testkit.T) {
	var back Outbox
	var credits recorder
	p.in.GiveCredit(&back)
	_, err := new(Inbox).Read(back.Next(), &credits)
	testkit.OK(t, err)
	for _, c := range credits.commands {
		p.out.Credit(&c)
	}
}

func (p *pipe) drain(t testkit.T) {
	for p.giveCredit(t); p.step(t); {
		p.giveCredit(t)
	}
}

func reply(id uint64, size int) *Command {
	return &Command{Kind: Reply, ID: id, Frames: [][]byte{make([]byte, size)}}
}

func specifiedVectors() map[string][]byte {
	vectors := map[string][]byte{}
	page := testkit.Must(os.ReadFile("../../docs/multiplexing.md"))
	for _, block := range regexp.MustCompile("(?s)```vectors\n(.*?)\n```").FindAllSubmatch(page, -1) {
		for line := range strings.Lines(string(block[1])) {
			name, encoded, _ := strings.Cut(line, "  ")
			vectors[name] = testkit.Must(hex.DecodeString(strings.Join(strings.Fields(encoded), "")))
		}
	}
	return vectors
}

func TestTheVectorsOfTheSpecificationAreWrittenAndRead(t *testing.T) {
	label := delivery.Label{Job: [16]byte(testkit.Must(hex.DecodeString("0192f3a45b6c7d8e9fa0b1c2d3e4f506"))), Number: 2, Order: 7}
	withHeaders := label
	withHeaders.Headers = `{"a":"b"}`
	vectors := specifiedVectors()
	commands := map[string]*Command{
		"WELCOME":                          {Kind: Welcome},
		"PING every 2,500 ms":              {Kind: Ping, Number: Milliseconds(2500 * time.Millisecond)},
		"GOODBYE, with claims to follow":   {Kind: Goodbye, Number: Flag(true)},
		"CREDIT of 307,200":                {Kind: Credit, Number: 307_200},
		`REQUEST 2 to echo: "hi", ""`:      {Kind: Request, ID: 2, Service: "echo", Frames: frame.Text("hi", "")},
		`RUN 4 for echo: "hi"`:             {Kind: Run, ID: 4, Service: "echo", Label: label.Bytes(), Frames: frame.Text("hi")},
		`RUN 4 with the headers {"a":"b"}`: {Kind: Run, ID: 4, Service: "echo", Label: withHeaders.Bytes(), Frames: frame.Text("hi")},
		"ASSIGNED 4 to w":                  NewAssigned(4, "w"),
		"STOP 4":                           {Kind: Stop, ID: 4},
		"RELEASE 4":                        {Kind: Release, ID: 4},
		"RESUME 1":                         {Kind: Resume, ID: 1},
		`REPLY 2: "HI"`:                    {Kind: Reply, ID: 2, Frames: frame.Text("HI")},
		"FAILED 4, as it was stopped":      NewFailed(4, delivery.ErrWithdrawn),
		`PROGRESS 4: 0.25, "é"`:            NewProgress(4, delivery.NewProgress(0.25, "é")),
		"CLAIM 1, running for 6 s":         NewClaim(1, delivery.Claim{Service: "echo", Label: withHeaders, Age: 6 * time.Second}),
		"READY for echo, 4 slots, named w": {Kind: Ready, Number: 4, Service: "echo", Frames: frame.Text("w")},
		"CAPACITY of echo: 4, multiplexed": NewCapacity("echo", delivery.Capacity{Slots: 4, CanClaim: true}),
	}
	for name, c := range commands {
		testkit.Equal(t, c.Append(nil), vectors[name])
		testkit.Equal(t, c.Size(), len(vectors[name]))
		var read recorder
		testkit.Must(new(Inbox).Read(vectors[name], &read))
		testkit.Equal(t, read.commands, []Command{*c})
	}

	var out Outbox
	out.Add(reply(2, 100_000))
	for _, piece := range []struct {
		name string
		size int
	}{{"first PIECE, of 61,440 bytes", 61_440}, {"second PIECE, of 38,581 bytes", 38_581}} {
		want := make([]byte, fixedSize+4+piece.size)
		copy(want, vectors[piece.name])
		testkit.Equal(t, out.Next(), want)
	}
	testkit.Equal(t, len(vectors), len(commands)+2)
}

func TestHeadersAreReadFromARunsLabelAndNotFromAClaims(t *testing.T) {
	bare, most := delivery.Label{Number: 1}, strings.Repeat("x", delivery.MaxHeaders)
	for _, c := range []struct {
		rest, headers string
		valid         bool
	}{
		{"", "", true},
		{"\x00\x00\x00\x00later", "", true},
		{"\x00\x00\x00\x02{}later", "{}", true},
		{"\x00\x00\x24\x00" + most, most, true},
		{"\x00\x00\x24\x01" + most + "x", "", false},
		{"\x00\x00\x00", "", false},
		{"\x00\x00\x00\x03{}", "", false},
		{"\xff\xff\xff\xff{}", "", false},
	} {
		encoded := append(bare.Bytes(), c.rest...)
		label, err := (&Command{Kind: Run, Label: encoded}).ParseLabel()
		testkit.Equal(t, err == nil, c.valid)
		testkit.Equal(t, label.Headers, c.headers)
		testkit.Equal(t, testkit.Must((&Command{Kind: Claim, Label: encoded}).ParseLabel()), bare)
	}
}

func TestAnAssignedIsClippedAndDoesNotCrowdItsPacket(t *testing.T) {
	var read recorder
	packet := reply(2, 1).Append(NewAssigned(2, "\xff"+strings.Repeat("é", 200)).Append(nil))
	testkit.Equal(t, testkit.Must(new(Inbox).Read(packet, &read)), 1)
	testkit.Equal(t, read.commands[0].Worker(), "?"+strings.Repeat("é", 127))
}

func TestEachReasonStandsForItsError(t *testing.T) {
	for _, cause := range reasons[1:] {
		testkit.Equal(t, NewFailed(2, fmt.Errorf("wrapped: %w", cause)).Cause(), cause)
	}
	testkit.Equal(t, (&Command{Number: 1000}).Cause(), delivery.ErrWorkerLost)
}

func TestCommandsArriveWholeAndEachRequestsInOrder(t *testing.T) {
	testkit.SeedRapid(t)
	rapid.Check(t, func(t *rapid.T) {
		p, sent := newPipe(), map[uint64][]Command{}
		sizes := rapid.SampledFrom([]int{0, 1, 300, copyLimit, MaxSmall - fixedSize - 4, MaxSmall - fixedSize - 3, 2 * MaxSmall, Window + 1})
		for n := range rapid.IntRange(1, 20).Draw(t, "commands") {
			c := Command{Kind: Part, ID: rapid.Uint64Range(1, 4).Draw(t, "id"), Number: uint32(n)}
			for i, size := range rapid.SliceOfN(sizes, 0, 2).Draw(t, "frames") {
				c.Frames = append(c.Frames, bytes.Repeat([]byte{byte(n + i + 1)}, size))
			}
			p.out.Add(&c)
			sent[c.ID] = append(sent[c.ID], c)
			for range rapid.IntRange(0, 3).Draw(t, "packets") {
				p.step(t)
			}
		}
		p.drain(t)
		got := map[uint64][]Command{}
		for _, c := range p.commands {
			got[c.ID] = append(got[c.ID], c)
		}
		for id, want := range sent {
			testkit.Equal(t, slices.EqualFunc(got[id], want, func(a, b Command) bool { return bytes.Equal(a.Append(nil), b.Append(nil)) }), true)
		}
		testkit.Equal(t, p.out.LaneSize()+p.out.PacketSize()+len(p.out.inLane), 0)
	})
}

func TestALargeCommandWaitsForCreditAndHoldsUpNoSmallOne(t *testing.T) {
	p := newPipe()
	p.out.Add(reply(2, 10*Window))
	for p.step(t) {
	}
	testkit.Equal(t, p.in.Arriving().received, Window/maxPiece*maxPiece)
	testkit.Equal(t, cap(p.in.Arriving().bytes) < 3*Window, true)

	p.giveCredit(t)
	p.out.Add(&Command{Kind: Ping})
	p.out.Add(reply(4, 10))
	p.step(t)
	testkit.Equal(t, len(p.commands), 2)
	p.drain(t)
	testkit.Equal(t, frame.Size(p.commands[2].Frames), 10*Window)
}

func TestADroppedReplyIsAbandonedAndOneThatIsTooLargeIsDiscarded(t *testing.T) {
	p := newPipe()
	p.limit = 3 * Window
	for id, size := range []int{2 * Window, 2 * Window, 3*Window + 1, 3 * Window} {
		p.out.Add(reply(uint64(id), size))
	}
	p.step(t)
	p.out.DropReply(0)
	p.out.DropReply(1)
	p.step(t)
	p.step(t)
	testkit.Equal(t, p.in.Arriving(), nil) // it keeps nothing of the third
	p.drain(t)
	testkit.Equal(t, p.discarded, []uint64{2})
	testkit.Equal(t, len(p.commands), 1)
	testkit.Equal(t, p.commands[0].ID, 3)
}

func piece(size int, b []byte) []byte {
	return (&Command{Kind: Piece, Number: uint32(size), Frames: [][]byte{b}}).Append(nil)
}

func TestMalformedPacketsAreRefused(t *testing.T) {
	whole := reply(2, 2*Window).Append(nil)
	pastCredit := [][]byte{}
	for part := range slices.Chunk(whole[:Window+1], maxPiece) {
		pastCredit = append(pastCredit, piece(len(whole), part))
	}
	small := reply(2, 10).Append(nil)
	for _, c := range []struct {
		want    string
		packets [][]byte
	}{
		{"the limit is 65000", [][]byte{make([]byte, MaxPacket+1)}},
		{"ends inside", [][]byte{small[:len(small)-1]}},
		{"ends inside", [][]byte{appendFixed(nil, Reply, 2, 0, 1<<32-1)}},
		{"READY has too few frames", [][]byte{(&Command{Kind: Ready, Service: "s"}).Append(nil)}},
		{"ASSIGNED has too few frames", [][]byte{(&Command{Kind: Assigned, ID: 2}).Append(nil)}},
		{"had credit for", pastCredit},
		{"does not begin", [][]byte{piece(100, (&Command{Kind: Ping}).Append(nil))}},
		{"do not add up", [][]byte{piece(len(whole), whole[:100]), piece(len(whole)+1, whole[100:200])}},
		{"do not add up", [][]byte{piece(len(small)-1, small)}},
		{"do not make one command", [][]byte{piece(2*len(small), slices.Concat(small, small))}},
	} {
		p := newPipe()
		var err error
		for _, packet := range c.packets {
			testkit.OK(t, err)
			_, err = p.in.Read(packet, p)
		}
		testkit.Contains(t, fmt.Sprint(err), c.want)
	}
}

func FuzzInbox(f *testing.F) {
	for _, vector := range specifiedVectors() {
		f.Add(vector)
	}
	small := reply(2, 10).Append(nil)
	f.Add(slices.Concat(piece(len(small), small[:20]), piece(len(small), small[20:])))
	f.Fuzz(func(t *testing.T, packet []byte) {
		p := newPipe()
		_, _ = p.in.Read(packet, p) // what it has passed on must be sound in any case
		for _, c := range p.commands {
			again := newPipe()
			again.out.Add(&c)
			if c.Size() <= MaxSmall {
				again.drain(t)
				testkit.Equal(t, again.commands, []Command{c})
			}
		}
	})
}
