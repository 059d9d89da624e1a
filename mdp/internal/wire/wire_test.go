package wire

import (
	"bytes"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
)

// What parses is written back frame for frame, but for a missing body.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		"|MDPC01|echo|a||b", "|MDPC01|echo", "|MDPW01|\x01|echo", "|MDPW01|\x02|me||body", "|MDPW01|\x03|me|",
		"|MDPW01|\x04", "|MDPW01|\x05|extra", "|MDPW01|\x00", "|MDPW01||", "x|MDPC01|echo|a", "",
		"MDPC02|\x01|echo|a", "MDPC02|\x02|echo", "MDPW02|\x03|me||part", "MDPW02|\x06", "|MDPC02|\x01|echo|a",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, joined []byte) {
		m, err := Parse(bytes.Split(joined, []byte("|")))
		if err != nil {
			return
		}
		if len(m.Body) == 0 && (m.Kind.OfClient() || m.Kind.addressed()) {
			joined = append(bytes.Clone(joined), '|')
		}
		testkit.Equal(t, string(bytes.Join(m.Frames(), []byte("|"))), string(joined))
	})
}
