package admin

import (
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp/server"
)

// A backend is the store and the server that an Admin acts on. The server is nil when a
// stopped server's folder is being read.
type backend struct {
	store  Store
	server *server.Server
	// bodyReads is a semaphore that limits how many bodies are read at once, since each
	// can be large.
	bodyReads chan struct{}
}

// maxBodyReads is how many bodies are read at once.
const maxBodyReads = 2

func (s *backend) activity() server.Activity {
	if s.server == nil {
		return server.Activity{}
	}
	return s.server.Activity()
}

// keys counts the remembered keys of each service.
func (s *backend) keys() (map[string]store.Keys, error) {
	if counter, ok := s.store.(store.KeyCounter); ok {
		return counter.Keys()
	}
	return nil, nil
}
