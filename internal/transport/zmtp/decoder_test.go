package zmtp

import (
	"bytes"
	"fmt"
	"io"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/transporttest"
	"github.com/titanicmq/titanic/internal/transport"
)

const testLimit = 2 * transport.Large

func describe(frames [][]byte) string { return fmt.Sprintf("%q", frames) }

// decodeInPieces describes all that a stream holds. It also checks that no more memory
// is asked for than the bytes so far justify.
func decodeInPieces(t testkit.T, f framing, stream []byte, piece int) (events []string) {
	d, received := decoder{framing: f}, 0
	var in []byte
	for stop := needBytes; ; {
		switch stop {
		case needBytes:
			if received == len(stream) {
				return events
			}
			end := min(received+piece, len(stream))
			in, received = append(bytes.Clone(in), stream[received:end]...), end
		case needLimit:
			d.setLimit(testLimit)
		case needMemory:
			d.allowed = d.wanted
			testkit.Equal(t, d.wanted <= (growth+frameCost)*received, true)
		case gotMessage:
			events = append(events, describe(d.takeMessage()))
		case gotTooLarge:
			events = append(events, d.takeTooLarge().Error())
		case gotPing:
			events = append(events, fmt.Sprint(d.ping))
		case gotPong:
			events = append(events, "pong")
		default:
			return append(events, "garbage")
		}
		before := in
		in, stop = d.decode(in)
		clear(before[:len(before)-len(in)]) // the decoder must not keep it
	}
}

// However a stream is cut into pieces, it holds the same.
func FuzzDecoder(f *testing.F) {
	for _, seed := range []string{
		transporttest.Encode("", "MDPC01", "echo", strings.Repeat("x", 300)) + transporttest.Encode(""),
		transporttest.More("a") + "\x04\x09\x04PING\x00\x01hi" + transporttest.Header(4, 300) + strings.Repeat("c", 300) + transporttest.Encode("b"),
		transporttest.More("a") + transporttest.Header(0, 1<<62) + "b", "\x02\xff\xff\xff\xff\xff\xff\xff\xff",
		"\x01\x01\x00\x03\x00hi", "\xff\x00\x00\x00\x00\x00\x00\x00\x02\x00x", "\xff\x80\x00\x00\x00\x00\x00\x00\x00\x00",
	} {
		f.Add([]byte(seed), uint8(1))
	}
	f.Fuzz(func(t *testing.T, stream []byte, piece uint8) {
		for _, format := range []framing{flagsFirst, sizeFirst} {
			testkit.Equal(t, decodeInPieces(t, format, stream, int(piece)+1), decodeInPieces(t, format, stream, len(stream)))
		}
	})
}

func TestWhatIsEncodedIsDecoded(t *testing.T) {
	sizes := rapid.SampledFrom([]int{0, 0, 1, 40, 253, 254, 255, 256, 5000, transport.Large - 1, transport.Large, testLimit + 1})
	testkit.SeedRapid(t)
	rapid.Check(t, func(t *rapid.T) {
		format := rapid.SampledFrom([]framing{flagsFirst, sizeFirst}).Draw(t, "framing")
		var stream []byte
		var want []string
		for _, frameSizes := range rapid.SliceOfN(rapid.SliceOfN(sizes, 1, 4), 1, 3).Draw(t, "messages") {
			message, total := make([][]byte, len(frameSizes)), 0
			for i, size := range frameSizes {
				message[i], total = bytes.Repeat([]byte{'a' + byte(i)}, size), total+size
			}
			if stream = format.appendMessage(stream, message); total > testLimit {
				want = append(want, (&transport.TooLargeError{Bytes: int64(total), Frames: int64(len(message))}).Error())
			} else {
				want = append(want, describe(message))
			}
		}
		testkit.Equal(t, decodeInPieces(t, format, stream, rapid.SampledFrom([]int{77, 4096, readSize}).Draw(t, "piece")), want)
	})
}

func TestNothingIsAllocatedForASizeThatIsOnlyClaimed(t *testing.T) {
	var d decoder
	d.setLimit(transport.MaxMessage)
	_, stop := d.decode([]byte(transporttest.Header(0, 1<<30) + "ten bytes."))
	testkit.Equal(t, stop, needBytes)
	testkit.Equal(t, cap(d.frame.body) < 10*growth, true)
}

func TestADiscardedMessageHoldsOnlyItsHead(t *testing.T) {
	var d decoder
	d.setLimit(0)
	d.decode([]byte(transporttest.More("head")))
	for range 1000 {
		_, stop := d.decode([]byte(transporttest.More(strings.Repeat("x", transport.Large))))
		testkit.Equal(t, stop, needBytes)
	}
	testkit.Frames(t, d.frames, "head")
	testkit.Equal(t, cap(d.frame.body)+cap(d.spare), 0)
}

// No greeting crashes a handshake, or yields an identity that is too long.
func FuzzHandshake(f *testing.F) {
	for _, seed := range []string{
		transporttest.Greeting + transporttest.Ready("REQ", "me"), transporttest.Greeting + transporttest.Ready("REQ", strings.Repeat("i", 256)),
		transporttest.Greeting[:10] + "\x01\x05\x00\x02me", transporttest.Greeting[:10] + "\x00\x05\x03\x00me", "\x03\x00me", "\x00", "GET / HTTP/1.1\r\n\r\n",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, sent []byte) {
		for own := range validPeers {
			g := greeter{own: own, stream: struct {
				io.Reader
				io.Writer
			}{bytes.NewReader(sent), io.Discard}}
			testkit.Equal(t, len(g.greet().identity) <= maxIdentity || g.err != nil, true)
		}
	})
}
