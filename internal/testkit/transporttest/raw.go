package transporttest

import (
	"encoding/binary"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/transport"
)

// Greeting is that of a peer of ZMTP 3.0 with the NULL mechanism.
var Greeting = "\xff" + strings.Repeat("\x00", 8) + "\x7f\x03\x00NULL" + strings.Repeat("\x00", 48)

// A Raw is a peer that writes ZMTP by hand, and reads only when the test does. Its
// methods panic on an error.
type Raw struct{ net.Conn }

// DialRaw returns a Raw that has sent nothing yet. It is closed when the test ends.
func DialRaw(t testing.TB, to transport.Endpoint) Raw {
	network, address := "tcp", strings.TrimPrefix(string(to), "tcp://")
	if path, isIPC := to.SocketPath(); isIPC {
		network, address = "unix", path
	}
	conn := testkit.Must(net.Dial(network, address))
	t.Cleanup(func() { _ = conn.Close() }) // the test may have closed it
	testkit.OK(t, conn.SetDeadline(time.Now().Add(testkit.Patience)))
	return Raw{conn}
}

// Dealer returns a Raw that has done the handshake of a DEALER, with an identity or none.
func Dealer(t testing.TB, to transport.Endpoint, identity string) Raw {
	r := DialRaw(t, to)
	r.Put(Greeting)
	r.Take(len(Greeting))
	r.Put(Ready("DEALER", identity))
	r.Frame()
	return r
}

// Ready returns a READY command.
func Ready(socketType, identity string) string {
	property := func(name, value string) string {
		return string([]byte{byte(len(name))}) + name + string(binary.BigEndian.AppendUint32(nil, uint32(len(value)))) + value
	}
	body := "\x05READY" + property("Socket-Type", socketType) + property("Identity", identity)
	return Header(4, len(body)) + body
}

// Header returns what comes before a frame's body. The flags are 1 if more frames follow, or 4 for a command.
func Header(flags byte, size int) string {
	if size > 255 {
		return string(binary.BigEndian.AppendUint64([]byte{flags | 2}, uint64(size)))
	}
	return string([]byte{flags, byte(size)})
}

// More returns frames after which the message goes on.
func More(frames ...string) string {
	var all strings.Builder
	for _, f := range frames {
		all.WriteString(Header(1, len(f)))
		all.WriteString(f)
	}
	return all.String()
}

// Encode returns a whole message.
func Encode(frames ...string) string {
	last := frames[len(frames)-1]
	return More(frames[:len(frames)-1]...) + Header(0, len(last)) + last
}

// Put writes bytes.
func (r Raw) Put(bytes string) { testkit.Must(io.WriteString(r, bytes)) }

// Send writes a message.
func (r Raw) Send(frames ...string) { r.Put(Encode(frames...)) }

// Take reads so many bytes.
func (r Raw) Take(n int) string {
	b := make([]byte, n)
	testkit.Must(io.ReadFull(r, b))
	return string(b)
}

// Frame reads a frame.
func (r Raw) Frame() (flags byte, body string) {
	header := r.Take(2)
	size := int(header[1])
	if header[0]&2 != 0 {
		size = int(binary.BigEndian.Uint64([]byte(header[1:] + r.Take(7))))
	}
	return header[0], r.Take(size)
}

// Receive reads a message.
func (r Raw) Receive() (frames []string) {
	for more := true; more; {
		flags, body := r.Frame()
		frames, more = append(frames, body), flags&1 != 0
	}
	return frames
}

// AwaitHangUp reads until the other end closes the connection, and reports whether it did.
func (r Raw) AwaitHangUp() bool {
	_, err := io.Copy(io.Discard, r)
	timeout, ok := err.(net.Error) //nolint:errorlint // a connection returns it unwrapped
	return !ok || !timeout.Timeout()
}
