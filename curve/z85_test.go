package curve

import (
	"strings"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
)

func TestZ85MatchesTheVectorOfItsRFC(t *testing.T) {
	key := Key([]byte(strings.Repeat("\x86\x4f\xd2\x6f\xb5\x59\xf7\x5b", 4)))
	text := strings.Repeat("HelloWorld", 4)
	testkit.Equal(t, key.Z85(), text)
	parsed, ok := parseKey(text)
	testkit.Equal(t, ok, true)
	testkit.Equal(t, parsed, key)
}

func TestOnlyFortyDigitsOfZ85AreAKey(t *testing.T) {
	rest := strings.Repeat("0", 35)
	for text, want := range map[string]bool{
		"00000" + rest: true, "%nSc0" + rest: true, // the least and the greatest group
		"%nSc1" + rest: false, "0000 " + rest: false, "000é" + rest: false, rest: false, "000000" + rest: false,
	} {
		if _, ok := parseKey(text); ok != want {
			t.Errorf("%q: got %t", text, ok)
		}
	}
}
