package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/urfave/cli/v2"

	"github.com/titanicmq/titanic/cmd/internal/cmdline"
	"github.com/titanicmq/titanic/store/natsstore"
)

func natsFlags() []cli.Flag {
	return []cli.Flag{
		cmdline.Count("replicas", 0, 1, "3", "keep `N` copies of each job of a new store in NATS"),
		cmdline.Count("streams", 0, 1, "1", "spread the jobs of a new store in NATS over `N` streams"),
		cmdline.String("nats-creds", "", "log in to NATS with the credentials in `FILE`"),
		cmdline.String("nats-ca", "", "speak TLS to NATS, and trust the certificates in `FILE`"),
		cmdline.String("nats-cert", "", "show NATS the certificate chain in `FILE`"),
		cmdline.String("nats-key", "", "the private key of --nats-cert, in `FILE`"),
		cmdline.Duration("nats-timeout", natsstore.DefaultTimeout, "2s", "answer 500 when NATS has not answered for `DURATION`"),
	}
}

func refuseNATSFlags(c *cli.Context) error {
	for _, flag := range natsFlags() {
		if name := flag.Names()[0]; c.IsSet(name) {
			return cmdline.Usage("--%s is for a store in NATS, such as nats://HOST:PORT", name)
		}
	}
	return nil
}

func isNATS(where string) bool {
	return strings.HasPrefix(where, "nats://") || strings.HasPrefix(where, "tls://")
}

// natsConfig reads the address in the named flag, and the flags of natsFlags. It also
// returns the address without its user and password, for the log.
func natsConfig(c *cli.Context, flag string) (cfg natsstore.Config, where string, err error) {
	a, err := parseNATS(c.String(flag))
	if err != nil {
		return cfg, "", cmdline.Usage("--%s must be nats://[USER:PASSWORD@]HOST[:PORT],...[/NAME], or the same with tls://, but %v", flag, err)
	}
	cfg = natsstore.Config{Name: a.name, Replicas: c.Int("replicas"), Streams: c.Int("streams"), Timeout: c.Duration("nats-timeout")}
	for _, host := range a.hosts {
		cfg.Servers = append(cfg.Servers, a.scheme+"://"+host)
	}
	if password, set := a.user.Password(); set {
		cfg.Options = append(cfg.Options, nats.UserInfo(a.user.Username(), password))
	} else if a.user != nil {
		cfg.Options = append(cfg.Options, nats.Token(a.user.Username()))
	}
	creds, ca, cert, key := c.String("nats-creds"), c.String("nats-ca"), c.String("nats-cert"), c.String("nats-key")
	switch {
	case (cert == "") != (key == ""):
		return cfg, "", cmdline.Usage("--nats-cert and --nats-key go together")
	case creds != "" && a.user != nil:
		return cfg, "", cmdline.Usage("give either --nats-creds or a user in --%s, not both", flag)
	}
	if creds != "" {
		cfg.Options = append(cfg.Options, nats.UserCredentials(creds))
	}
	if ca != "" {
		cfg.Options = append(cfg.Options, nats.RootCAs(ca))
	}
	if cert != "" {
		cfg.Options = append(cfg.Options, nats.ClientCert(cert, key))
	}
	if err := cfg.Check(); err != nil {
		return cfg, "", cmdline.Exit(cmdline.ExitUsage, err)
	}
	return cfg, fmt.Sprintf("%s://%s/%s", a.scheme, strings.Join(a.hosts, ","), cmp.Or(a.name, natsstore.DefaultName)), nil
}

type natsAddress struct {
	scheme string
	user   *url.Userinfo
	hosts  []string
	name   string
}

// parseNATS reads an address. Each server may also be a whole URL, as in NATS's own
// tools. The errors quote nothing, since any part of a malformed address may be a
// password.
func parseNATS(text string) (a natsAddress, err error) {
	a.scheme, text, _ = strings.Cut(text, "://")
	parts := strings.Split(text, ",")
	for i, part := range parts {
		part = strings.TrimPrefix(strings.TrimSpace(part), a.scheme+"://")
		u, err := url.Parse(a.scheme + "://" + part)
		if err != nil || u.Hostname() == "" || strings.ContainsAny(part, "?#") || strings.Contains(part, "://") {
			return a, fmt.Errorf("server %d is malformed; in a password, write , / ? # and %% as %%2C %%2F %%3F %%23 and %%25", i+1)
		}
		if port, err := strconv.ParseUint(cmp.Or(u.Port(), "4222"), 10, 16); err != nil || port == 0 || strings.Count(u.Host, ":") > 1 && u.Host[0] != '[' {
			return a, fmt.Errorf("server %d has no valid port", i+1)
		}
		switch {
		case i == 0:
			a.user = u.User
		case u.User != nil && u.User.String() != a.user.String():
			return a, errors.New("the servers have different users; in a password, write a comma as %2C")
		}
		a.name = strings.TrimPrefix(u.Path, "/")
		if a.name != "" && i < len(parts)-1 {
			return a, errors.New("a name can only follow the last server")
		}
		a.hosts = append(a.hosts, net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "4222")))
	}
	return a, nil
}
