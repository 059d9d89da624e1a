package admin

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/titanicmq/titanic/internal/disk"
	"github.com/titanicmq/titanic/store"
	"github.com/titanicmq/titanic/tsp"
)

// responseTimeout is how long a Client waits for an answer to begin.
const responseTimeout = 2 * time.Minute

// A Client calls the API.
type Client struct {
	transport   *http.Transport
	base, token string
	release     func() error
	sawZeroMQ   atomic.Bool
}

// Connect returns a Client for a server's TCP port. caFile, if set, has the
// certificates to trust instead of the system's.
func Connect(address, token, caFile string) (*Client, error) {
	c := &Client{transport: &http.Transport{ResponseHeaderTimeout: responseTimeout}, base: strings.TrimSuffix(address, "/"), token: token}
	c.transport.DialContext = c.dialTCP
	if !strings.Contains(address, "://") {
		c.base = "http://" + c.base
	}
	if strings.HasPrefix(address, "tcp://") || strings.HasPrefix(address, "ipc://") {
		return nil, notHTTP(address)
	}
	if caFile != "" {
		pem, err := os.ReadFile(caFile)
		trusted := x509.NewCertPool()
		if err != nil || !trusted.AppendCertsFromPEM(pem) {
			return nil, errors.Join(fmt.Errorf("%s has no certificate in PEM", caFile), err)
		}
		c.transport.TLSClientConfig = &tls.Config{RootCAs: trusted}
	}
	return c, nil
}

// Open returns a Client for a data folder. It uses the socket of the folder's server.
// If no server is running it reads the folder itself, and then no server can start
// there until the Client is closed.
func Open(ctx context.Context, dir, version string) (*Client, error) {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) { return dialSocket(ctx, dir) }
	c := &Client{transport: &http.Transport{DialContext: dial, ResponseHeaderTimeout: responseTimeout}, base: "http://localhost"}
	probe, err := dialSocket(ctx, dir)
	if err == nil {
		return c, probe.Close()
	}
	if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ECONNREFUSED) {
		return nil, fmt.Errorf("reach the server of %s: %w", dir, err)
	}
	jobs, err := store.OpenReadOnly(dir, store.Config{})
	switch {
	case errors.Is(err, disk.ErrLocked):
		return nil, fmt.Errorf("%w, which has no %s: its server may be starting or stopping", err, SocketName)
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("there is no store in %s: name the data folder with --dir", dir)
	case err != nil:
		return nil, err
	}
	a, pipes := New(version), newPipeListener()
	a.Attach(jobs, nil)
	listener := serve(pipes, a)
	c.transport.DialContext, c.release = pipes.dial, func() error {
		listener.Close()
		return jobs.Close()
	}
	return c, nil
}

// Close releases the connections, and the folder.
func (c *Client) Close() error {
	c.transport.CloseIdleConnections()
	if c.release != nil {
		return c.release()
	}
	return nil
}

// do sends a request. If the API answers with an error, it returns that as an *Error.
func (c *Client) do(ctx context.Context, method, path string, body io.Reader) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.base+"/api/v1/"+path, body)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.transport.RoundTrip(request)
	if c.sawZeroMQ.Load() && err != nil {
		return nil, notHTTP(c.base)
	}
	if err != nil {
		return nil, fmt.Errorf("call the server: %w", err)
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	failure := &Error{Code: response.StatusCode}
	if json.NewDecoder(io.LimitReader(response.Body, maxRequest)).Decode(failure) != nil || failure.Message == "" {
		err := fmt.Errorf("%s is not the API of a titanic serve: it answered %s", c.base, response.Status)
		if response.StatusCode == http.StatusNotFound {
			err = fmt.Errorf("%w; or the server is older than this command, and needs an upgrade", err)
		}
		return nil, errors.Join(err, response.Body.Close())
	}
	return nil, errors.Join(failure, response.Body.Close())
}

func decode[Answer any](response *http.Response, err error) (answer Answer, _ error) {
	if err != nil {
		return answer, err
	}
	err = json.NewDecoder(response.Body).Decode(&answer)
	return answer, errors.Join(err, response.Body.Close())
}

func send[Answer, Request any](ctx context.Context, c *Client, path string, request Request) (Answer, error) {
	body, _ := json.Marshal(request) // requests have only plain fields
	return decode[Answer](c.do(ctx, http.MethodPost, path, bytes.NewReader(body)))
}

// Status describes up to limit services.
func (c *Client) Status(ctx context.Context, limit int) (Status, error) {
	return decode[Status](c.do(ctx, http.MethodGet, "status?limit="+strconv.Itoa(limit), nil))
}

// Workers lists up to limit workers of a service, or of all if that is empty.
func (c *Client) Workers(ctx context.Context, service string, limit int) (WorkerList, error) {
	q := url.Values{"limit": {strconv.Itoa(limit)}, "service": {service}}
	return decode[WorkerList](c.do(ctx, http.MethodGet, "workers?"+q.Encode(), nil))
}

// List returns one page of up to limit jobs.
func (c *Client) List(ctx context.Context, f Filter, limit int) (Page, error) {
	q := url.Values{"limit": {strconv.Itoa(limit)}, "service": {f.Service}, "older_than": {f.OlderThan}, "after": {f.After}}
	if f.Key != "" { // an older server refuses the parameter, even if it is empty
		q.Set("key", f.Key)
	}
	for _, state := range f.States {
		q.Add("state", string(state))
	}
	return decode[Page](c.do(ctx, http.MethodGet, "jobs?"+q.Encode(), nil))
}

// Show returns a job with the start of its body.
func (c *Client) Show(ctx context.Context, id tsp.ID) (Job, error) {
	return decode[Job](c.do(ctx, http.MethodGet, "jobs/"+id.String(), nil))
}

// Act does something to up to MaxPage jobs.
func (c *Client) Act(ctx context.Context, action Action, sel Selection) (Effect, error) {
	return send[Effect](ctx, c, "jobs/"+string(action), sel)
}

// SetPaused pauses or resumes a service.
func (c *Client) SetPaused(ctx context.Context, service string, paused bool) (tsp.Settings, error) {
	return send[tsp.Settings](ctx, c, map[bool]string{true: "services/pause", false: "services/resume"}[paused], serviceName{service})
}

// Backup writes a backup, and verifies it on the way.
func (c *Client) Backup(ctx context.Context, to io.Writer) (store.BackupInfo, error) {
	response, err := c.do(ctx, http.MethodGet, "backup", nil)
	if err != nil {
		return store.BackupInfo{}, err
	}
	info, err := store.VerifyBackup(io.TeeReader(response.Body, to))
	if cause := response.Trailer.Get(backupError); cause != "" {
		err = fmt.Errorf("the backup failed: %s", cause)
	}
	return info, errors.Join(err, response.Body.Close())
}
