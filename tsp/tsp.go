// Package tsp is the client of Titanic, the durable job service for ZeroMQ. It
// speaks the Titanic Service Protocol (ZeroMQ RFC 9) and our additions to it.
//
// Submit a job and keep its ID; fetch the reply whenever you like, from any
// process; then close the job. Workers are ordinary Majordomo workers, and
// Handle makes one that can also fail a job or ask for a retry.
//
// The server is in package server.
package tsp

import (
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/google/uuid"

	"github.com/titanicmq/titanic/mdp"
)

// An ID is a job's UUID. Whoever knows it may read and close the job.
type ID [16]byte

// NewID returns a UUID of version 7: ordered by time, and not to be guessed.
func NewID() ID { return ID(uuid.Must(uuid.NewV7())) }

// ParseID reads 32 hex digits in either case, with or without a UUID's dashes.
func ParseID(s string) (ID, error) {
	id, err := uuid.Parse(s)
	if err != nil || len(s) != 32 && len(s) != 36 {
		return ID{}, fmt.Errorf("malformed UUID %.48q: want 32 hex digits", s)
	}
	return ID(id), nil
}

// String returns 32 hex digits.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// MarshalText implements encoding.TextMarshaler.
func (id ID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// UnmarshalText implements encoding.TextUnmarshaler.
func (id *ID) UnmarshalText(text []byte) (err error) {
	*id, err = ParseID(string(text))
	return err
}

// A Job is what a client submits.
type Job struct {
	Service string
	// Request has at least one frame, which may be empty.
	Request [][]byte
	Options Options
}

// CheckTarget says why jobs cannot be submitted to a service, or returns nil.
func CheckTarget(service string) error {
	if strings.HasPrefix(service, "titanic.") || strings.HasPrefix(service, "mmi.") {
		return fmt.Errorf("the service name %.64q is reserved: titanic.* and mmi.* take no jobs", service)
	}
	return mdp.CheckService(service)
}
