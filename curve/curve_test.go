package curve

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
)

func TestCertificatesComeBackAsSaved(t *testing.T) {
	for i := range 100 { // keys have #, = and other awkward characters
		c, name := Generate(), filepath.Join(t.TempDir(), "peer")
		if i%2 == 0 {
			c.Limits = Limits{Work, []string{` a = "b" #c `, "it's", "é,*"}}
		}
		testkit.OK(t, c.Save(name))
		testkit.Equal(t, testkit.Must(ReadSecret(name+SecretSuffix)), c)
		testkit.Equal(t, testkit.Must(Read(name+PublicSuffix)), Certificate{Public: c.Public, Limits: c.Limits})
		testkit.Equal(t, strings.Contains(fmt.Sprintf("%+v", c), fmt.Sprint(*c.Secret)), false)
	}
}

func TestBadCertificatesAreRefusedWithoutQuotingThem(t *testing.T) {
	c := Generate()
	public, secret := `public-key = "`+c.Public.Z85()+`"`+"\n", c.Secret.Z85()
	testkit.Equal(t, testkit.Must(parse(strings.NewReader("\ufeff# titanic-x\r\ncurve\r\n\tpublic-key='"+c.Public.Z85()+"' # ours\r\n"))).Public, c.Public)
	for text, want := range map[string]string{
		"":                                 "no public-key",
		public + public:                    "each key once",
		"public-key = " + secret[1:]:       "40 characters",
		"public-key = " + secret[1:] + "~": "40 characters",
		public + "secret-key = " + Generate().Secret.Z85(): "belong together",
		public + "titanic-role = admin":                    "line 2: the role",
		public + "titanic-role =":                          "the limits",
		public + "titanic-services = a":                    "the limits",
		public + "Titanic-Role: work":                      "the limits",
		public + `titanic-service = ""`:                    "needs a name",
	} {
		_, err := parse(strings.NewReader(text))
		testkit.Contains(t, fmt.Sprint(err), want)
		testkit.Equal(t, strings.Contains(err.Error(), secret[1:]), false)
	}
}

func TestReloadFailsClosed(t *testing.T) {
	dir, c := t.TempDir(), Generate()
	testkit.OK(t, c.Save(filepath.Join(dir, "a")))
	s := testkit.Must(LoadServer(filepath.Join(dir, "a"+SecretSuffix), dir))
	_, listed := s.Admits(c.Public)
	testkit.Equal(t, listed, true)

	c.Limits.Role = Work
	testkit.OK(t, os.WriteFile(filepath.Join(dir, "b"+PublicSuffix), []byte(c.text(false)), 0o600))
	n, err := s.Reload()
	testkit.Contains(t, fmt.Sprint(n, " ", err), "0 certificates a.key and b.key")
}
