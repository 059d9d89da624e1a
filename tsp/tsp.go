// Package tsp is the Go client of Titanic, the durable job service for ZeroMQ. It
// speaks the Titanic Service Protocol (ZeroMQ RFC 9) and Titanic's extensions to it.
//
// A program submits a job with [Client.Submit] and keeps the ID. Any process that knows
// the ID can later fetch the reply, with [Client.Wait] or [Client.Reply]. The server
// keeps the job and its reply until [Client.Close] removes them. [Client.Call] does all
// three steps.
//
// A job is unfinished until it has an outcome: either it is done and has a reply, or it
// has failed. Requests and replies are lists of frames, and each frame is a byte slice.
//
// Workers are ordinary Majordomo workers, from package mdp. [Handle] makes a worker's
// handler that can also fail a job or ask for a retry. The server is in package
// tsp/server.
package tsp

import (
	"bufio"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"strings"
	"sync"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/mdp"
)

// An ID is a job's UUID. It is also the permission to the job: anyone who knows it may
// read the reply and close the job.
type ID [16]byte

// NewID returns a new UUID of version 7. Such UUIDs sort by the time at which they were
// made, and have enough random bits that they cannot be guessed.
func NewID() ID {
	random := randomReaders.Get().(*bufio.Reader)
	defer randomReaders.Put(random)
	return ID(uuid.Must(uuid.NewV7FromReader(random)))
}

// randomReaders saves asking the system for the random bits of each ID. It holds *bufio.Reader.
var randomReaders = sync.Pool{New: func() any { return bufio.NewReaderSize(rand.Reader, 1024) }}

// ParseID reads 32 hex digits in either case, with or without a UUID's dashes.
func ParseID(s string) (ID, error) {
	id, err := uuid.Parse(s)
	if err != nil || len(s) != 32 && len(s) != 36 {
		return ID{}, fmt.Errorf("malformed UUID %.48q: want 32 hex digits", s)
	}
	return ID(id), nil
}

// String returns the ID as 32 hex digits, without dashes.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// MarshalText implements encoding.TextMarshaler.
func (id ID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (id *ID) UnmarshalText(text []byte) (err error) {
	*id, err = ParseID(string(text))
	return err
}

// A Job is a request for a service, as a client submits it.
type Job struct {
	// Service is the name under which the workers for this job register.
	Service string
	// Request is what the worker receives. It must have at least one frame, which may
	// be empty.
	Request [][]byte
	Options Options
}

// CheckTarget returns an error if jobs cannot be submitted to the service, because its
// name is reserved or is not a valid Majordomo service name.
func CheckTarget(service string) error {
	if strings.HasPrefix(service, "titanic.") || strings.HasPrefix(service, "mmi.") {
		return fmt.Errorf("the service name %.64q is reserved: titanic.* and mmi.* take no jobs", service)
	}
	return mdp.CheckService(service)
}
