package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nkeys"

	"github.com/titanicmq/titanic/internal/testkit"
)

func (s *site) file(content []byte) string {
	path := s.scratch()
	testkit.OK(s.t, os.WriteFile(path, content, 0o600))
	return path
}

// selfSigned returns the files of a certificate for both ends of a connection on loopback.
func (s *site) selfSigned() (cert, key string) {
	public, private, err := ed25519.GenerateKey(nil)
	testkit.OK(s.t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	return s.file(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: testkit.Must(x509.CreateCertificate(rand.Reader, template, template, public, private))})),
		s.file(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: testkit.Must(x509.MarshalPKCS8PrivateKey(private))}))
}

// operate returns the configuration of a server with an operator, and the credentials
// of a user who may do only what docs/cluster.md asks for.
func (s *site) operate() (config, creds string) {
	operator, user := testkit.Must(nkeys.CreateOperator()), testkit.Must(nkeys.CreateUser())
	system, account := testkit.Must(nkeys.CreateAccount()), testkit.Must(nkeys.CreateAccount())
	name := func(key nkeys.KeyPair) string { return testkit.Must(key.PublicKey()) }
	accountClaims, userClaims := jwt.NewAccountClaims(name(account)), jwt.NewUserClaims(name(user))
	accountClaims.Limits.JetStreamLimits = jwt.JetStreamLimits{MemoryStorage: -1, DiskStorage: -1, Streams: -1, Consumer: -1}
	userClaims.Pub.Allow.Add("titanic.>", "$JS.API.>")
	userClaims.Sub.Allow.Add("_INBOX.>")
	config = fmt.Sprintf("operator: %q\nsystem_account: %q\nresolver: MEMORY\nresolver_preload { %[2]q: %q, %q: %q }\n",
		testkit.Must(jwt.NewOperatorClaims(name(operator)).Encode(operator)),
		name(system), testkit.Must(jwt.NewAccountClaims(name(system)).Encode(operator)), name(account), testkit.Must(accountClaims.Encode(operator)))
	return config, s.file(testkit.Must(jwt.FormatUserConfig(testkit.Must(userClaims.Encode(account)), testkit.Must(user.Seed()))))
}

func TestCredentialsAndTLSForNATS(t *testing.T) {
	t.Parallel()
	files := newSite(t, embedded)
	cert, key := files.selfSigned()
	operated, creds := files.operate()
	for name, c := range map[string]struct {
		config, good, bad   string
		goodFlags, badFlags []string
		why                 string
	}{
		"password": {config: `authorization { user: me, password: "secret,/@" }`, good: "nats://me:secret%2C%2F@@", bad: "nats://me:secret@", why: "Authorization"},
		"token":    {config: `authorization { token: secret }`, good: "nats://secret@", bad: "nats://", why: "Authorization"},
		"creds":    {config: operated, good: "nats://", goodFlags: []string{"--nats-creds", creds}, bad: "nats://", why: "Authorization"},
		"TLS": {
			config: fmt.Sprintf("tls { cert_file: %q, key_file: %q, ca_file: %[1]q, verify: true }", cert, key), good: "tls://", bad: "tls://", why: "certificate",
			goodFlags: []string{"--nats-ca", cert, "--nats-cert", cert, "--nats-key", key}, badFlags: []string{"--nats-cert", cert, "--nats-key", key},
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, address := newSite(t, embedded), startServers(t, 1, c.config)[0].Address
			s.store = c.bad + address
			_, refusal := s.run(1, "", "titanic", s.serveArgs(c.badFlags...)...)
			testkit.Contains(t, refusal, c.why)
			s.store = c.good + address
			server := s.serve(append(c.goodFlags, "--replicas", "1", "--http", anyPort)...)
			s.worker("echo", "cat")
			testkit.Frames(t, testkit.Must(s.Call(s.ctx, "echo", []byte("x"))), "x")
			metrics(t, server.url(), "titanic_cluster_nodes 1", `titanic_stream_available{stream="titanic_0"} 1`, `titanic_stream_current_replicas{stream="titanic_0"} 1`)
			server.terminate()
			testkit.Equal(t, strings.Contains(refusal+server.log.String(), "secret") || strings.Contains(server.log.String(), "Violation"), false)
		})
	}
	files.store = "tls://" + startServers(t, 1, "")[0].Address
	files.complains(1, "secure connection not available", "titanic", files.serveArgs()...)
}
