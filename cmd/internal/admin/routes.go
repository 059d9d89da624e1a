package admin

import (
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

const (
	maxRequest  = 1 << 20
	defaultPage = 100
)

//go:embed web
var web embed.FS

func (a *Admin) route() {
	files, _ := fs.Sub(web, "web") // the name is valid
	a.mux.Handle("GET /{$}", http.FileServerFS(files))
	a.mux.Handle("GET /assets/{file}", http.FileServerFS(files))

	handle(a, "GET /api/v1/status", func(s *backend, r *http.Request) (Status, error) {
		_, limit, err := query(r, MaxPage, MaxRows)
		if err != nil {
			return Status{}, err
		}
		return a.status(s, limit)
	})
	handle(a, "GET /api/v1/workers", func(s *backend, r *http.Request) (WorkerList, error) {
		q, limit, err := query(r, MaxPage, MaxRows, "service")
		if err != nil {
			return WorkerList{}, err
		}
		return s.workers(r.Context(), q.Get("service"), limit)
	})
	handle(a, "GET /api/v1/jobs", func(s *backend, r *http.Request) (Page, error) {
		q, limit, err := query(r, defaultPage, MaxPage, "service", "state", "key", "older_than", "after")
		if err != nil {
			return Page{}, err
		}
		f := Filter{Service: q.Get("service"), Key: q.Get("key"), OlderThan: q.Get("older_than"), After: q.Get("after")}
		for state := range strings.FieldsFuncSeq(strings.Join(q["state"], ","), func(r rune) bool { return r == ',' }) {
			f.States = append(f.States, State(state))
		}
		return s.list(f, limit)
	})
	handle(a, "GET /api/v1/jobs/{id}", func(s *backend, r *http.Request) (Job, error) {
		id, err := tsp.ParseID(r.PathValue("id"))
		if err != nil {
			return Job{}, badRequest("%v", err)
		}
		return s.show(id)
	})
	for action := range actionStates {
		post(a, "/api/v1/jobs/"+string(action), func(s *backend, sel Selection) (Effect, error) { return s.act(action, sel) })
	}
	post(a, "/api/v1/services/pause", func(s *backend, n serviceName) (tsp.Settings, error) { return s.setPaused(n.Service, true) })
	post(a, "/api/v1/services/resume", func(s *backend, n serviceName) (tsp.Settings, error) { return s.setPaused(n.Service, false) })
	a.mux.HandleFunc("GET /api/v1/backup", a.backup)
}

func badRequest(format string, args ...any) error {
	return &Error{http.StatusBadRequest, fmt.Sprintf(format, args...)}
}

// query parses a request's parameters, and returns them with the value of "limit". It
// refuses unknown parameters, since a misspelt filter would otherwise match every job.
func query(r *http.Request, limit, most int, known ...string) (url.Values, int, error) {
	q, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, 0, badRequest("the query is malformed")
	}
	for name := range q {
		if name != "limit" && !slices.Contains(known, name) {
			return nil, 0, badRequest("there is no parameter %.32q", name)
		}
	}
	if q.Has("limit") {
		if limit, err = strconv.Atoi(q.Get("limit")); err != nil || limit < 1 || limit > most {
			return nil, 0, badRequest(`"limit" must be from 1 to %d`, most)
		}
	}
	return q, limit, nil
}

func handle[Answer any](a *Admin, pattern string, answer func(*backend, *http.Request) (Answer, error)) {
	a.mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.MaxBytesReader(w, r.Body, maxRequest)
		if s := a.backend.Load(); s == nil {
			fail(w, errStarting)
		} else if value, err := answer(s, r); err != nil {
			fail(w, err)
		} else {
			respond(w, http.StatusOK, value)
		}
	})
}

func post[Request, Answer any](a *Admin, path string, answer func(*backend, Request) (Answer, error)) {
	handle(a, "POST "+path, func(s *backend, r *http.Request) (none Answer, _ error) {
		// An HTML form cannot send this type, so another site's form cannot call the API.
		if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "application/json" {
			return none, &Error{http.StatusUnsupportedMediaType, "send Content-Type: application/json"}
		}
		var request Request
		decoder := json.NewDecoder(r.Body)
		decoder.DisallowUnknownFields()
		if err := decoder.Decode(&request); err != nil {
			return none, badRequest("the body is not the JSON that is wanted: %.200s", err)
		}
		if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
			return none, badRequest("the body must be one JSON object")
		}
		return answer(s, request)
	})
}

func respond[T any](w http.ResponseWriter, code int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(value) // fails only if the client has left
}

func fail(w http.ResponseWriter, err error) {
	known, ok := errors.AsType[*Error](err)
	if !ok {
		known = &Error{http.StatusInternalServerError, err.Error()}
	}
	switch {
	case errors.Is(err, store.ErrUnknown):
		known.Code = http.StatusNotFound
	case errors.Is(err, store.ErrConflict):
		known.Code = http.StatusConflict
	case errors.Is(err, errStarting), errors.Is(err, store.ErrClosed), errors.Is(err, store.ErrFull), errors.Is(err, store.ErrUnavailable):
		known.Code = http.StatusServiceUnavailable
	}
	respond(w, known.Code, known)
}
