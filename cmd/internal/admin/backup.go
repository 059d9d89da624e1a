package admin

import (
	"log/slog"
	"net/http"
	"time"
)

// backupWriteTimeout is how long the reader of a backup may take to accept one write.
const backupWriteTimeout = time.Minute

// backupError is the trailer that says why a backup ended early.
const backupError = "Titanic-Error"

func (a *Admin) backup(w http.ResponseWriter, _ *http.Request) {
	s := a.backend.Load()
	if s == nil {
		fail(w, errStarting)
		return
	}
	out := &backupStream{w: w}
	if err := s.store.Backup(out); err != nil && !out.began {
		fail(w, err)
	} else if err != nil {
		slog.Warn("a backup failed", "error", err)
		w.Header().Set(backupError, err.Error())
	}
}

type backupStream struct {
	w     http.ResponseWriter
	began bool
}

func (s *backupStream) Write(b []byte) (int, error) {
	if !s.began {
		s.began = true
		s.w.Header().Set("Content-Type", "application/octet-stream")
		s.w.Header().Set("Trailer", backupError)
	}
	if err := http.NewResponseController(s.w).SetWriteDeadline(time.Now().Add(backupWriteTimeout)); err != nil {
		return 0, err
	}
	return s.w.Write(b)
}
