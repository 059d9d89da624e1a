package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"sort"

	bolt "go.etcd.io/bbolt"

	"github.com/titanicmq/titanic/store/internal/codec"
)

// bbolt's cost is per key, and it has no checksums on data. So the items of a
// bucket are kept in blocks, each one value under the key of its last item:
//
//	key length | key | value length | value | ... | checksum, 4
//
// Lengths are unsigned varints. The checksum covers the block's key too.

// blockSize lets two blocks share a page of 4 KiB.
const blockSize = 1900

var errKeyOrder = errors.New("keys are out of order")

func blockSum(key, items []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, codec.Castagnoli), codec.Castagnoli, items)
}

// verifyBlock checks a block's checksum, and returns its items.
func verifyBlock(key, block []byte) (items []byte, err error) {
	n := len(block) - crc32.Size
	if n <= 0 || binary.LittleEndian.Uint32(block[n:]) != blockSum(key, block[:n]) {
		return nil, errors.New("a block fails its checksum")
	}
	return block[:n], nil
}

func appendItem(items, key, value []byte) []byte {
	items = append(binary.AppendUvarint(items, uint64(len(key))), key...)
	return append(binary.AppendUvarint(items, uint64(len(value))), value...)
}

// firstItem returns the first of some items, and the rest. They must have passed their
// checksum.
func firstItem(items []byte) (key, value, rest []byte) {
	size, n := binary.Uvarint(items)
	key, rest = items[n:n+int(size)], items[n+int(size):]
	size, n = binary.Uvarint(rest)
	return key, rest[n : n+int(size)], rest[n+int(size):]
}

// seek moves to the block that would hold a key; past the last, blockKey is nil.
// If the key lies before the block's first item, the block before is verified
// too, so that damage to that one's key cannot pass for an absent item.
func seek(c *bolt.Cursor, key []byte) (blockKey, items []byte, err error) {
	back := c.Last
	blockKey, block := c.Seek(key)
	if blockKey != nil {
		if items, err = verifyBlock(blockKey, block); err != nil {
			return nil, nil, err
		}
		if bytes.Compare(blockKey, key) < 0 {
			return nil, nil, errKeyOrder
		}
		if first, _, _ := firstItem(items); bytes.Compare(first, key) <= 0 {
			return blockKey, items, nil
		}
		back = c.Prev
	}
	if before, block := back(); before != nil {
		if _, err = verifyBlock(before, block); err == nil && bytes.Compare(before, key) >= 0 {
			err = errKeyOrder
		}
	}
	c.Seek(key)
	return blockKey, items, err
}

// walk visits the items from a key on, verified, until visit returns false.
func walk(b *bolt.Bucket, from []byte, visit func(key, value []byte) (bool, error)) error {
	c := b.Cursor()
	blockKey, items, err := seek(c, from)
	for blockKey != nil && err == nil {
		for len(items) > 0 {
			var key, value []byte
			if key, value, items = firstItem(items); bytes.Compare(key, from) < 0 {
				continue
			}
			if more, err := visit(key, value); err != nil || !more {
				return err
			}
		}
		next, block := c.Next()
		if next != nil {
			if items, err = verifyBlock(next, block); err == nil && bytes.Compare(next, blockKey) <= 0 {
				err = errKeyOrder
			}
		}
		blockKey = next
	}
	return err
}

// edits describe changes to the items of a bucket. Their keys are distinct and ascending.
// A slice that key or value returns has to stay valid only until the next call of that
// function.
type edits struct {
	count int
	key   func(i int) []byte
	// value gets the item's old value, or nil. It returns the new one, or nil to delete the item.
	value func(i int, old []byte) ([]byte, error)
}

// A block is a key and a value of bbolt's. A nil value deletes the key.
type block struct{ key, value []byte }

func (ed edits) apply(b *bolt.Bucket) error {
	// A cursor is unreliable in a bucket that is being changed, so that comes last.
	var out blockBuilder
	c := b.Cursor()
	lastKey, _ := c.Last()
	for from := 0; from < ed.count; {
		sought := ed.key(from)
		if bytes.Compare(sought, lastKey) > 0 { // the last block takes all that lies beyond it
			sought = lastKey
		}
		key, items, err := seek(c, sought)
		if err != nil {
			return err
		}
		to := ed.count
		if !bytes.Equal(key, lastKey) {
			to = sort.Search(ed.count, func(i int) bool { return bytes.Compare(ed.key(i), key) > 0 })
		}
		if to <= from {
			return errKeyOrder
		}
		if key != nil {
			out.blocks = append(out.blocks, block{key: key})
		}
		if err := ed.merge(&out, items, from, to); err != nil {
			return err
		}
		from = to
	}
	b.FillPercent = 1 // UUIDs and orders rise with time, so most keys are appended
	for _, bl := range out.blocks {
		if err := bl.write(b); err != nil {
			return err
		}
	}
	return nil
}

func (bl block) write(b *bolt.Bucket) error {
	if bl.value == nil {
		return b.Delete(bl.key)
	}
	return b.Put(bl.key, bl.value)
}

// merge makes new blocks of one block's items and a range of the edits.
func (ed edits) merge(out *blockBuilder, items []byte, from, to int) error {
	for i := from; i < to; i++ {
		var old []byte
		edited := ed.key(i)
		for len(items) > 0 {
			key, value, rest := firstItem(items)
			order := bytes.Compare(key, edited)
			if order > 0 {
				break
			}
			if items = rest; order == 0 {
				old = value
			} else {
				out.add(key, value)
			}
		}
		value, err := ed.value(i, old)
		if err != nil {
			return err
		}
		if value != nil {
			out.add(edited, value)
		}
	}
	out.finish(items)
	return nil
}

// A blockBuilder packs items, which it gets in ascending order, into blocks.
type blockBuilder struct {
	blocks []block
	items  []byte // not yet in a block
}

func (c *blockBuilder) add(key, value []byte) {
	if c.items = appendItem(c.items, key, value); len(c.items) > 3*blockSize {
		c.cut(blockSize)
	}
}

// finish makes the last blocks of about equal size. Were all but one filled,
// each insert into a full block would leave a tiny one behind.
func (c *blockBuilder) finish(items []byte) {
	for c.items = append(c.items, items...); len(c.items) > 0; {
		c.cut(len(c.items) / ((len(c.items) + blockSize - 1) / blockSize))
	}
}

// cut makes a block of the fewest items that reach a size.
func (c *blockBuilder) cut(size int) {
	var last []byte
	rest := c.items
	for len(c.items)-len(rest) < size {
		last, _, rest = firstItem(rest)
	}
	taken := c.items[:len(c.items)-len(rest)]
	value := append(make([]byte, 0, len(taken)+crc32.Size), taken...)
	c.blocks = append(c.blocks, block{bytes.Clone(last), binary.LittleEndian.AppendUint32(value, blockSum(last, taken))})
	c.items = c.items[:copy(c.items, rest)]
}
