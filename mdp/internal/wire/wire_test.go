package wire

import (
	"bytes"
	"slices"
	"testing"

	"github.com/titanicmq/titanic/internal/testkit"
)

// What parses is written back frame for frame, but for what may be left out or added.
func FuzzParse(f *testing.F) {
	for _, seed := range []string{
		"|MDPC01|echo|a||b", "|MDPC01|echo", "|MDPW01|\x01|echo", "|MDPW01|\x02|me||body", "|MDPW01|\x03|me|",
		"|MDPW01|\x04", "|MDPW01|\x05|extra", "|MDPW01|\x00", "|MDPW01||", "x|MDPC01|echo|a", "",
		"MDPC02|\x01|echo|a", "MDPC02|\x02|echo", "MDPW02|\x03|me||part", "MDPW02|\x06", "|MDPC02|\x01|echo|a",
		"|MDPC02|\x02|echo|a", "|MDPC02|\x04|a", "|MDPW02|\x04|me||a", "|MDPW01|\x03|me|a", "|MDPW01|\x03|me",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, joined []byte) {
		frames := bytes.Split(joined, []byte("|"))
		m, err := Parse(frames)
		if err != nil {
			return
		}
		opening := len(openings[m.Version][m.Kind])
		switch {
		case m.Kind == Disconnect:
			frames = frames[:opening]
		case m.Kind.addressed() && len(frames) == opening+1+len(m.Body):
			frames = slices.Insert(frames, opening+1, nil)
		}
		if len(m.Body) == 0 && (m.Kind.OfClient() || m.Kind.addressed()) {
			frames = append(frames, nil)
		}
		testkit.Equal(t, string(bytes.Join(m.Frames(), []byte("|"))), string(bytes.Join(frames, []byte("|"))))
	})
}
