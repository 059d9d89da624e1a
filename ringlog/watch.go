package ringlog

import (
	"errors"
	"fmt"
	"time"
)

// watchInterval is how long a Flush relies on the last look at the file.
const watchInterval = 100 * time.Millisecond

// A watch is the state of Log.Watch. With the zero watch, the file is never checked.
type watch struct {
	inPlace func() error
	last    time.Time
}

// Watch makes the Log fail once its file is cut short or overwritten, or inPlace
// returns an error. Writes to a file that was deleted still succeed, so nothing
// else would tell. The Log looks at once, then in any Flush or Sync unless it did
// so in the last tenth of a second, and before each write that could hide the change.
func (l *Log) Watch(inPlace func() error) error {
	l.watch.inPlace = inPlace
	l.verifyFile()
	return l.err
}

func (l *Log) verifyFileIfDue() {
	if l.watch.inPlace != nil && time.Since(l.watch.last) >= watchInterval {
		l.verifyFile()
	}
}

func (l *Log) verifyFile() {
	if l.watch.inPlace == nil || l.err != nil {
		return
	}
	l.watch.last = time.Now()
	for _, verify := range []func() error{l.watch.inPlace, l.verifySize, l.verifyHeader} {
		if err := verify(); err != nil {
			l.err = fmt.Errorf("the log on disk is no longer the one in use, so no more changes are taken: %w; "+
				"put the file back as it was, or restore a backup", err)
			return
		}
	}
}

func (l *Log) verifySize() error {
	size, err := l.file.Size()
	if err == nil && size < l.Size() {
		return fmt.Errorf("it was cut short, to %d bytes of its %d", size, l.Size())
	}
	return err
}

// verifyHeader goes by the newer copy, or by the other if that one is damaged.
func (l *Log) verifyHeader() error {
	for age, place := range []int{l.current, 1 - l.current} {
		b, err := readBlock(l.file, int64(place)*headerSpacing, headerSize)
		if err != nil {
			return err
		}
		found, version := decodeHeader(b)
		if found.id == l.header.id && found.generation == l.header.generation-uint64(age) {
			return nil
		}
		if version != 0 {
			break
		}
	}
	return errors.New("it was overwritten")
}
