package curve

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode"

	"github.com/titanicmq/titanic/internal/lines"
)

// A certificate file is ZPL (ZeroMQ RFC 4). Limits are in its metadata:
//
//	metadata
//	    titanic-role = "work"
//	    titanic-service = "resize"
//	    titanic-service = "encode"
//	curve
//	    public-key = "..."

// The names of certificate files end in these.
const (
	PublicSuffix = ".key"
	SecretSuffix = ".key_secret"
)

const maxFileSize = 1 << 20

// Read reads a public or a secret certificate. Its errors never quote the file.
func Read(path string) (Certificate, error) {
	file, err := os.Open(path)
	if err != nil {
		return Certificate{}, err
	}
	defer func() { _ = file.Close() }() // it was only read
	c, err := parse(io.LimitReader(file, maxFileSize))
	if err != nil {
		return Certificate{}, fmt.Errorf("certificate %s: %w", path, err)
	}
	return c, nil
}

func parse(text io.Reader) (c Certificate, err error) {
	var public *Key
	err = lines.Each(text, func(group []lines.Line) error {
		for _, line := range group {
			name, value, _ := strings.Cut(string(line.Text), "=")
			if err := c.set(&public, strings.TrimSpace(name), unquote(strings.TrimSpace(value))); err != nil {
				return fmt.Errorf("line %d: %w", line.Number, err)
			}
		}
		return nil
	})
	switch {
	case err != nil:
		return c, err
	case public == nil:
		return c, errors.New("it has no public-key")
	case c.Secret != nil && publicOf(*c.Secret) != *public:
		return c, errors.New("its two keys do not belong together")
	}
	c.Public = *public
	return c, nil
}

func (c *Certificate) set(public **Key, name, value string) error {
	switch {
	case name == "public-key":
		return setKey(public, value)
	case name == "secret-key":
		return setKey(&c.Secret, value)
	case name == "titanic-role" && c.Limits.Role == "" && value != "":
		c.Limits.Role = Role(value)
	case name == "titanic-service":
		c.Limits.Services = append(c.Limits.Services, value)
	case strings.HasPrefix(strings.ToLower(name), "titanic"): // a slip must not leave a key unlimited
		return errors.New("the limits are one titanic-role and any number of titanic-service, each with = and a value")
	}
	return c.Limits.check()
}

// unquote also drops a comment. ZPL has no escapes.
func unquote(value string) string {
	if quote := value[:min(1, len(value))]; quote == `"` || quote == "'" {
		if inner, _, closed := strings.Cut(value[1:], quote); closed {
			return inner
		}
	}
	value, _, _ = strings.Cut(value, " #")
	return strings.TrimSpace(value)
}

func setKey(key **Key, z85 string) error {
	parsed, ok := parseKey(z85)
	if !ok || *key != nil {
		return errors.New("want each key once, as 40 characters of Z85")
	}
	*key = &parsed
	return nil
}

func (l Limits) check() error {
	if l.Role != "" && l.Role != Submit && l.Role != Work {
		return fmt.Errorf("the role must be %q or %q", Submit, Work)
	}
	for _, service := range l.Services {
		if service == "" || strings.ContainsFunc(service, unicode.IsControl) || strings.Contains(service, `"`) && strings.Contains(service, "'") {
			return errors.New("a service in a certificate needs a name, without control characters and without both kinds of quote")
		}
	}
	return nil
}

func (c Certificate) text(secret bool) string {
	var b strings.Builder
	field := func(name, value string) {
		quote := `"`
		if strings.Contains(value, quote) {
			quote = "'"
		}
		b.WriteString("    " + name + " = " + quote + value + quote + "\n")
	}
	if secret {
		b.WriteString("# A secret ZeroMQ CURVE certificate. Keep it to yourself.\nmetadata\n")
	} else {
		b.WriteString("# A public ZeroMQ CURVE certificate.\nmetadata\n")
	}
	if c.Limits.Role != "" {
		field("titanic-role", string(c.Limits.Role))
	}
	for _, service := range c.Limits.Services {
		field("titanic-service", service)
	}
	b.WriteString("curve\n")
	if field("public-key", c.Public.Z85()); secret {
		field("secret-key", c.Secret.Z85())
	}
	return b.String()
}

// Save writes a secret certificate as two files: name+PublicSuffix, and
// name+SecretSuffix for its owner alone. It replaces neither.
func (c Certificate) Save(name string) error {
	if c.Secret == nil {
		return errNoSecret
	}
	if err := c.Limits.check(); err != nil {
		return err
	}
	if err := create(name+SecretSuffix, c.text(true), 0o600); err != nil {
		return err
	}
	if err := create(name+PublicSuffix, c.text(false), 0o644); err != nil {
		return errors.Join(err, os.Remove(name+SecretSuffix))
	}
	return nil
}

func create(path, text string, mode os.FileMode) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = file.WriteString(text)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	return nil
}
