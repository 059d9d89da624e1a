package curve

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
)

// A Server is what a broker needs: its own secret certificate, and the public
// ones of its peers. It is safe for concurrent use.
type Server struct {
	own     Certificate
	dir     string
	allowed atomic.Pointer[map[Key]Limits]
}

// LoadServer reads a secret certificate, and admits the keys in a folder's
// files whose names end in PublicSuffix.
func LoadServer(secretFile, clientsDir string) (*Server, error) {
	own, err := ReadSecret(secretFile)
	if err != nil {
		return nil, err
	}
	s := &Server{own: own, dir: clientsDir}
	if _, err := s.Reload(); err != nil {
		return nil, err
	}
	return s, nil
}

// Reload reads the folder again, and returns how many keys are admitted. A file
// that cannot be read admits nobody, and is named in the error; the others still
// count. Only if the folder itself cannot be read does the old list stay.
func (s *Server) Reload() (int, error) {
	files, err := os.ReadDir(s.dir)
	if err != nil {
		return s.Len(), fmt.Errorf("read the folder of certificates: %w", err)
	}
	allowed, seenIn := map[Key]Limits{}, map[Key]string{}
	for _, file := range files {
		if !strings.HasSuffix(file.Name(), PublicSuffix) || strings.HasPrefix(file.Name(), ".") {
			continue
		}
		c, bad := Read(filepath.Join(s.dir, file.Name()))
		if other, twice := seenIn[c.Public]; bad == nil && twice {
			delete(allowed, c.Public) // their limits may differ
			bad = fmt.Errorf("certificates %s and %s in %s have the same key", other, file.Name(), s.dir)
		}
		if err = errors.Join(err, bad); bad == nil {
			allowed[c.Public], seenIn[c.Public] = c.Limits, file.Name()
		}
	}
	s.allowed.Store(&allowed)
	return len(allowed), err
}

// Own returns the broker's secret certificate.
func (s *Server) Own() Certificate { return s.own }

// Len is how many keys are admitted.
func (s *Server) Len() int {
	if allowed := s.allowed.Load(); allowed != nil {
		return len(*allowed)
	}
	return 0
}

// Admits returns a key's limits, if it is listed.
func (s *Server) Admits(key Key) (limits Limits, listed bool) {
	limits, listed = (*s.allowed.Load())[key]
	return limits, listed
}
