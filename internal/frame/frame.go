// Package frame builds and measures bodies, which are lists of frames.
package frame

// MaxSize is the size of the largest body that any server takes.
const MaxSize = 256 << 20

// MaxCount is the most frames that a body may have. The size alone is not enough of a
// limit, because an empty frame takes memory too.
const MaxCount = 1 << 20

// Size is the number of bytes in all frames of a body.
func Size(body [][]byte) int {
	n := 0
	for _, f := range body {
		n += len(f)
	}
	return n
}

// Text makes a body with one frame for each string.
func Text(frames ...string) [][]byte { return copyOf(frames) }

// Clone returns a copy of a body that shares no memory with it.
func Clone(body [][]byte) [][]byte { return copyOf(body) }

func copyOf[F string | []byte](frames []F) [][]byte {
	size := 0
	for _, f := range frames {
		size += len(f)
	}
	body, b := make([][]byte, len(frames)), make([]byte, size)
	for i, f := range frames {
		n := copy(b, f)
		body[i], b = b[:n:n], b[n:]
	}
	return body
}
