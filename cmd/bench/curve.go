package main

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/titanicmq/titanic/curve"
)

// serveWithCurve starts a server that admits only two keys, and gives those to the
// clients and workers that the site makes from then on.
func (s *site) serveWithCurve() error {
	server, client, worker := curve.Generate(), curve.Generate(), curve.Generate()
	client.Limits.Role, worker.Limits.Role = curve.Submit, curve.Work
	serverName, admitted := filepath.Join(s.dir, "server"), filepath.Join(s.dir, "clients")
	if err := os.Mkdir(admitted, 0o700); err != nil {
		return err
	}
	if err := errors.Join(server.Save(serverName), client.Save(filepath.Join(admitted, "client")), worker.Save(filepath.Join(admitted, "worker"))); err != nil {
		return err
	}
	s.clientKeys = &curve.Client{Own: client, Server: server.Public}
	s.workerKeys = &curve.Client{Own: worker, Server: server.Public}
	return s.serve("--curve-key", serverName+curve.SecretSuffix, "--curve-clients", admitted)
}
