package zmtp

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/titanicmq/titanic/internal/transport/internal/sockets"
)

// A socketType is the kind of a ZeroMQ socket. Its value is its number in ZMTP 2.0.
type socketType byte

// The types of the request-reply pattern (ZeroMQ RFC 28).
const (
	reqSocket socketType = iota + 3
	repSocket
	dealerSocket
	routerSocket
)

var typeNames = []string{"PAIR", "PUB", "SUB", "REQ", "REP", "DEALER", "ROUTER", "PULL", "PUSH"}

var validPeers = map[socketType][]socketType{
	routerSocket: {reqSocket, dealerSocket, routerSocket},
	dealerSocket: {repSocket, dealerSocket, routerSocket},
}

const (
	// signature begins our greeting. To a peer of ZMTP 1.0, which has no greeting, it
	// is a whole frame with an empty identity.
	signature = "\xff\x00\x00\x00\x00\x00\x00\x00\x01\x7f"
	// maxHandshakeFrame bounds an identity and a READY command.
	maxHandshakeFrame = 64 << 10
	maxIdentity       = 255
)

// An agreement is the outcome of a handshake.
type agreement struct {
	framing    framing
	identity   string // the peer's; empty if it has chosen none
	knowsPings bool   // it speaks ZMTP 3.1 or later
}

// A greeter does one handshake, and reads no byte beyond it. After its first error,
// it writes nothing and reads zeros.
type greeter struct {
	stream io.ReadWriter
	own    socketType
	err    error
}

// handshake greets a peer, within a deadline.
func handshake(conn net.Conn, own socketType) (agreement, error) {
	if err := conn.SetDeadline(time.Now().Add(sockets.HandshakeTime)); err != nil {
		return agreement{}, err
	}
	g := greeter{stream: conn, own: own}
	agreed := g.greet()
	if g.err != nil {
		return agreement{}, g.err
	}
	return agreed, conn.SetDeadline(time.Time{})
}

// greet sends each part of the greeting only once the peer has shown that it expects
// it, as "Detecting ZMTP 1.0 and 2.0 Peers" in RFC 37 describes.
func (g *greeter) greet() agreement {
	g.write([]byte(signature))
	begun := g.read(1)
	if begun[0] == 0xFF {
		begun = append(begun, g.read(len(signature)-1)...)
	}
	if len(begun) == 1 || begun[len(begun)-1]&1 == 0 {
		return g.readIdentity(sizeFirst, begun)
	}
	g.write([]byte{3})
	major := g.read(1)[0]
	switch major {
	case 0: // libzmq knows this as ZMTP 1.0 with a greeting
		return g.greetOld(sizeFirst)
	case 1, 2:
		return g.greetOld(flagsFirst)
	}
	return g.greetCurrent(major)
}

// greetOld goes on with ZMTP 2.0, which has a socket type and then an identity.
func (g *greeter) greetOld(f framing) agreement {
	g.write(f.appendHeader([]byte{byte(g.own)}, 0, 0))
	if number := int(g.read(1)[0]); number < len(typeNames) {
		g.checkType(typeNames[number])
	} else {
		g.checkType("unknown")
	}
	return g.readIdentity(f, nil)
}

func (g *greeter) readIdentity(f framing, begun []byte) agreement {
	_, identity := g.readFrame(f, begun, maxIdentity)
	return agreement{framing: f, identity: string(identity)}
}

// greetCurrent goes on with ZMTP 3 or later. The rest of the greeting is the minor
// version, 20 bytes for the mechanism's name, and 32 that do not matter to NULL.
func (g *greeter) greetCurrent(major byte) agreement {
	rest := make([]byte, 53)
	copy(rest, "\x01NULL")
	g.write(rest)
	theirs := g.read(len(rest))
	if mechanism := bytes.TrimRight(theirs[1:21], "\x00"); string(mechanism) != "NULL" {
		g.fail(fmt.Errorf("it uses the security mechanism %q, and this end uses none", mechanism))
	}
	g.write(command("READY", appendProperty(appendProperty(nil, "Socket-Type", typeNames[g.own]), "Identity", "")))
	h, body := g.readFrame(flagsFirst, nil, maxHandshakeFrame)
	name, properties := cutName(body)
	if !h.command || name != "READY" {
		g.fail(fmt.Errorf("it sent %.64q in the place of READY", body))
	}
	return agreement{identity: g.readProperties(properties), knowsPings: major > 3 || theirs[0] > 0}
}

func appendProperty(out []byte, name, value string) []byte {
	out = append(append(out, byte(len(name))), name...)
	return append(binary.BigEndian.AppendUint32(out, uint32(len(value))), value...)
}

// readProperties checks those of a READY, and returns the identity.
func (g *greeter) readProperties(properties []byte) (identity string) {
	for len(properties) > 0 {
		name, rest := cutName(properties)
		if len(rest) < 4 || uint64(binary.BigEndian.Uint32(rest)) > uint64(len(rest)-4) {
			g.fail(errors.New("its READY is malformed"))
			break
		}
		end := 4 + binary.BigEndian.Uint32(rest)
		switch value := string(rest[4:end]); strings.ToLower(name) {
		case "socket-type":
			g.checkType(value)
		case "identity":
			identity = value
		}
		properties = rest[end:]
	}
	if len(identity) > maxIdentity {
		g.fail(errors.New("its identity is too long"))
	}
	return identity
}

func (g *greeter) checkType(name string) {
	if !slices.ContainsFunc(validPeers[g.own], func(valid socketType) bool { return typeNames[valid] == name }) {
		g.fail(fmt.Errorf("its socket is of type %.16q, which cannot talk to a %s", name, typeNames[g.own]))
	}
}

// readFrame reads a frame, of whose header some bytes may have been read already.
func (g *greeter) readFrame(f framing, begun []byte, limit int64) (h header, body []byte) {
	for h = f.parse(begun); h.length == 0; h = f.parse(begun) {
		begun = append(begun, g.read(1)...)
	}
	if h.size < 0 || h.size > limit {
		g.fail(errSize)
	}
	if g.err == nil {
		body, g.err = io.ReadAll(io.LimitReader(g.stream, h.size))
	}
	if int64(len(body)) < h.size {
		g.fail(io.ErrUnexpectedEOF)
	}
	return h, body
}

func (g *greeter) read(n int) []byte {
	b := make([]byte, n)
	if g.err == nil {
		_, g.err = io.ReadFull(g.stream, b)
	}
	return b
}

func (g *greeter) write(b []byte) {
	if g.err == nil {
		_, g.err = g.stream.Write(b)
	}
}

func (g *greeter) fail(err error) {
	if g.err == nil {
		g.err = err
	}
}
