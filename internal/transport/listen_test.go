package transport_test

import (
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/net/dns/dnsmessage"

	"github.com/titanicmq/titanic/internal/frame"
	"github.com/titanicmq/titanic/internal/testkit"
	"github.com/titanicmq/titanic/internal/testkit/transporttest"
	"github.com/titanicmq/titanic/internal/transport"
	"github.com/titanicmq/titanic/internal/transport/zmtp"
)

// TestMain gives every name that is not in the hosts file two loopback addresses.
func TestMain(m *testing.M) {
	server := testkit.Must(net.ListenPacket("udp", "127.0.0.1:0"))
	go serveNames(server, [4]byte{127, 0, 0, 2}, [4]byte{127, 0, 0, 3})
	net.DefaultResolver = &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		return net.Dial("udp", server.LocalAddr().String())
	}}
	m.Run()
}

func serveNames(server net.PacketConn, addresses ...[4]byte) {
	for packet := make([]byte, 1500); ; {
		n, asker, err := server.ReadFrom(packet)
		var m dnsmessage.Message
		if err != nil || m.Unpack(packet[:n]) != nil {
			return
		}
		m.Response, m.Authoritative = true, true
		for _, address := range addresses {
			if q := m.Questions[0]; q.Type == dnsmessage.TypeA {
				m.Answers = append(m.Answers, dnsmessage.Resource{
					Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}, Body: &dnsmessage.AResource{A: address},
				})
			}
		}
		testkit.Must(server.WriteTo(testkit.Must(m.Pack()), asker))
	}
}

func reaches(t *testing.T, r transport.Router, dialing transport.Transport, endpoint transport.Endpoint) {
	testkit.OK(t, transporttest.Connect(t, dialing, endpoint).Send(frame.Text("hi")))
	testkit.Frames(t, transporttest.Next(t, r).Frames, "hi")
}

// socketPath is short enough for a socket, which a test's own folder may not be.
func socketPath(t *testing.T) string {
	folder := testkit.Must(os.MkdirTemp("", "ipc")) //nolint:usetesting // see above
	t.Cleanup(func() { testkit.OK(t, os.RemoveAll(folder)) })
	return filepath.Join(folder, "socket")
}

func needLinux(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it uses Linux's loopback interface and abstract sockets")
	}
}

func TestEveryKindOfEndpointCanBeReached(t *testing.T) {
	needLinux(t)
	eachPairing(t, func(t *testing.T, listening, dialing transport.Transport) {
		path := socketPath(t)
		endpoints := map[string]string{
			"tcp://127.0.0.1:*": "tcp://127.0.0.1:", "tcp://localhost:0": "tcp://127.0.0.1:", "tcp://lo:0": "tcp://127.0.0.1:",
			"ipc://" + path: "ipc://" + path, "ipc://@" + path: "ipc://@" + path, "ipc://*": "ipc://" + os.TempDir(),
		}
		if probe, err := net.Listen("tcp", "[::1]:0"); err == nil && probe.Close() == nil {
			endpoints["tcp://[::1]:0"] = "tcp://[::1]:"
		}
		for endpoint, want := range endpoints {
			r, bound := transporttest.Listen(t, listening, endpoint)
			testkit.Contains(t, string(bound), want)
			reaches(t, r, dialing, bound)
		}
	})
}

func TestANameIsListenedOnAtAllOfItsAddresses(t *testing.T) {
	needLinux(t)
	eachTransport(t, func(t *testing.T, tr transport.Transport) {
		_, port, _ := net.SplitHostPort(testkit.FreeAddress())
		r, _ := transporttest.Listen(t, tr, "tcp://several.test:"+port)
		reaches(t, r, tr, transport.Endpoint("tcp://127.0.0.2:"+port))
		reaches(t, r, tr, transport.Endpoint("tcp://127.0.0.3:"+port))
	})
}

// libzmq tries only the first.
func TestANameIsReachedAtAnyOfItsAddresses(t *testing.T) {
	needLinux(t)
	for _, host := range []string{"127.0.0.2", "127.0.0.3"} {
		r, bound := transporttest.Listen(t, zmtp.Transport, "tcp://"+host+":0")
		reaches(t, r, zmtp.Transport, transport.Endpoint(strings.Replace(string(bound), host, "several.test", 1)))
	}
}

func bindError(t *testing.T, tr transport.Transport, path string) error {
	r := testkit.Must(tr.NewRouter(nil))
	t.Cleanup(r.Close)
	_, err := r.Bind(transport.Endpoint("ipc://" + path))
	return err
}

func leaveStaleSocket(t *testing.T, path string) {
	stale := testkit.Must(net.ListenUnix("unix", &net.UnixAddr{Name: path}))
	stale.SetUnlinkOnClose(false)
	testkit.OK(t, stale.Close())
}

func TestOnlyAStaleSocketIsReplaced(t *testing.T) {
	eachPairing(t, func(t *testing.T, first, second transport.Transport) {
		path := socketPath(t)
		testkit.OK(t, os.WriteFile(path, []byte("precious"), 0o600))
		testkit.Contains(t, bindError(t, first, path).Error(), path, "not a socket")
		testkit.Equal(t, string(testkit.Must(os.ReadFile(path))), "precious")
		testkit.OK(t, os.Remove(path))

		leaveStaleSocket(t, path)
		r := testkit.Must(first.NewRouter(nil))
		endpoint := testkit.Must(r.Bind(transport.Endpoint("ipc://" + path)))
		testkit.Is(t, bindError(t, second, path), syscall.EADDRINUSE)
		reaches(t, r, second, endpoint)
		r.Close()
		testkit.Equal(t, len(testkit.Must(os.ReadDir(filepath.Dir(path)))), 0)
	})
}

func TestOfServersThatStartTogetherOneGetsThePath(t *testing.T) {
	path := socketPath(t)
	for range 200 {
		leaveStaleSocket(t, path)
		won := make(chan net.Listener, 4)
		var starting sync.WaitGroup
		for range cap(won) {
			starting.Go(func() {
				if listeners, _, err := transport.Listen(transport.Endpoint("ipc://" + path)); err == nil {
					won <- listeners[0]
				} else if !errors.Is(err, syscall.EADDRINUSE) {
					t.Error(err)
				}
			})
		}
		starting.Wait()
		testkit.Equal(t, len(won), 1)
		testkit.OK(t, (<-won).Close())
	}
}
