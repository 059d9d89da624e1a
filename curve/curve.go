// Package curve has the keys for CURVE, which encrypts ZeroMQ connections and
// authenticates both ends. Keys are kept in ZeroMQ's certificate files, as
// CZMQ and pyzmq write them.
package curve

import (
	"crypto/ecdh"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
)

// A Key is a public or a secret key.
type Key [32]byte

// A Role is one of the two things that a peer of a broker can do.
type Role string

// The roles.
const (
	Submit Role = "submit" // call services, and submit jobs to them
	Work   Role = "work"   // register as a worker
)

// Limits narrow what a key may do. The zero value allows everything.
type Limits struct {
	// Role, if set, is the only one allowed.
	Role Role
	// Services, if there are any, are the only ones allowed.
	Services []string
}

// None reports whether everything is allowed.
func (l Limits) None() bool { return l.Role == "" && len(l.Services) == 0 }

// Plays reports whether a role is allowed.
func (l Limits) Plays(role Role) bool { return l.Role == "" || l.Role == role }

// Covers reports whether a service is allowed.
func (l Limits) Covers(service string) bool {
	return len(l.Services) == 0 || slices.Contains(l.Services, service)
}

// A Certificate is a public key, and in a secret certificate the secret key too.
type Certificate struct {
	Public Key
	// Secret is nil in a public certificate. It is a pointer so that printing a
	// Certificate does not show it.
	Secret *Key
	// Limits count in the copy that the broker has.
	Limits Limits
}

// Generate returns a new secret certificate.
func Generate() Certificate {
	var secret Key
	rand.Read(secret[:])
	return Certificate{Public: publicOf(secret), Secret: &secret}
}

func publicOf(secret Key) Key {
	private, _ := ecdh.X25519().NewPrivateKey(secret[:]) // any 32 bytes are a key
	return Key(private.PublicKey().Bytes())
}

// Fingerprint names a public key in logs.
func Fingerprint(public Key) string {
	sum := sha256.Sum256(public[:])
	return hex.EncodeToString(sum[:6])
}

// Client is what a client or a worker needs to connect.
type Client struct {
	// Own is its secret certificate.
	Own Certificate
	// Server is the broker's public key.
	Server Key
}

// LoadClient reads a secret certificate, and the broker's public one.
func LoadClient(secretFile, serverFile string) (*Client, error) {
	own, err := ReadSecret(secretFile)
	if err != nil {
		return nil, err
	}
	server, err := Read(serverFile)
	if err != nil {
		return nil, err
	}
	return &Client{own, server.Public}, nil
}

var errNoSecret = errors.New("it is a public certificate; the secret one is needed, usually NAME.key_secret")

// ReadSecret is Read for a file that must have the secret key.
func ReadSecret(path string) (Certificate, error) {
	c, err := Read(path)
	if err == nil && c.Secret == nil {
		err = fmt.Errorf("certificate %s: %w", path, errNoSecret)
	}
	return c, err
}
