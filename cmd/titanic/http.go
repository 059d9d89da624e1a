package main

import (
	"errors"
	"log/slog"
	"net/http"
	"os"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/admin"
	"github.com/titanicmq/titanic/cmd/internal/cmdline"
)

func tokenFlags() []cli.Flag {
	return []cli.Flag{
		cmdline.String("http-token", "", "the `TOKEN` for HTTP; other users can see a flag, so prefer the variable or the file"),
		cmdline.String("http-token-file", "", "read the token for HTTP from `FILE`"),
	}
}

func listenFlags(what string) []cli.Flag {
	return append(append([]cli.Flag{cmdline.String("http", "", "serve "+what+" on `HOST:PORT`; beyond loopback it needs a token")}, tokenFlags()...),
		cmdline.String("http-cert", "", "serve HTTP over TLS, with the certificate chain in `FILE`"),
		cmdline.String("http-key", "", "the private key of --http-cert, in `FILE`"),
	)
}

// token returns the token for HTTP from its flag or its file, or "" if neither is
// given.
func token(c *cli.Context) (string, error) {
	text, file := c.String("http-token"), c.String("http-token-file")
	if text != "" && file != "" {
		return "", cmdline.Usage("give only one of --http-token and --http-token-file")
	}
	if file != "" {
		b, err := os.ReadFile(file)
		if err != nil {
			return "", err
		}
		text = strings.TrimSpace(strings.TrimPrefix(string(b), "\ufeff"))
	}
	invalid := strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' })
	if (text != "" || file != "") && (len(text) < admin.MinToken || invalid) {
		return "", cmdline.Usage("the token must be at least %d characters of ASCII, without spaces; `openssl rand -hex 16` makes one", admin.MinToken)
	}
	return text, nil
}

// listenHTTP serves h on the address of --http. It returns nil if that flag is not
// given.
func listenHTTP(c *cli.Context, h http.Handler) (*admin.Listener, error) {
	cfg := admin.HTTPConfig{Address: c.String("http"), CertFile: c.String("http-cert"), KeyFile: c.String("http-key")}
	var err error
	if cfg.Token, err = token(c); err != nil {
		return nil, err
	}
	switch {
	case (cfg.CertFile == "") != (cfg.KeyFile == "") || cfg.CertFile != "" && cfg.Address == "":
		return nil, cmdline.Usage("TLS needs all of --http, --http-cert and --http-key")
	case cfg.Address == "":
		return nil, nil
	}
	listener, err := admin.ListenHTTP(cfg, h)
	if errors.Is(err, admin.ErrNeedsToken) {
		return nil, cmdline.Usage("%v: give --http-token-file, or listen on 127.0.0.1", err)
	}
	if err == nil {
		slog.Info("serving HTTP", "url", listener.URL)
	}
	return listener, err
}
