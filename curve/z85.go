package curve

import (
	"encoding/binary"
	"strings"
)

// Z85 (ZeroMQ RFC 32) writes each four bytes, taken as a big-endian number, as
// five digits of base 85.
const z85Digits = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"

const z85KeyLength = len(Key{}) / 4 * 5

// Z85 returns the key as certificates have it.
func (k Key) Z85() string {
	var text [z85KeyLength]byte
	for group := range len(k) / 4 {
		number := binary.BigEndian.Uint32(k[4*group:])
		for digit := 4; digit >= 0; digit-- {
			text[5*group+digit] = z85Digits[number%85]
			number /= 85
		}
	}
	return string(text[:])
}

// parseKey reads what Z85 writes, and nothing else.
func parseKey(text string) (k Key, ok bool) {
	if len(text) != z85KeyLength {
		return k, false
	}
	for group := range len(k) / 4 {
		var number uint32
		for digit := range 5 {
			number = 85*number + uint32(strings.IndexByte(z85Digits, text[5*group+digit]))
		}
		binary.BigEndian.PutUint32(k[4*group:], number)
	}
	// A character that is no digit, or a number past 32 bits, is not written back the same.
	return k, k.Z85() == text
}
