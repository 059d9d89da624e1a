package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"math"
	"os"
	"slices"
	"syscall"
)

// bbolt follows the page numbers and sizes in its file unchecked. A cycle overflows
// the stack and a huge count uses up memory, and Go recovers from neither. bbolt's
// own Tx.Check has the same faults. So the file's structure is verified here, before
// bbolt opens it. The values are left to their checksums; see blocks.go.
//
// This is version 2 of bbolt's file format, in the machine's byte order:
//
//	page      number, 8 | type, 2 | count, 2 | further pages that it takes, 4 | content
//	meta      magic, 4 | version, 4 | page size, 4 | flags, 4 | root bucket, 16 |
//	          freelist's page, 8 | number of pages, 8 | transaction, 8 | FNV-1a of these, 8
//	freelist  page numbers, 8 each; if count is 0xffff, the true count comes first
//	branch    elements, then their keys;  element: offset, 4 | key size, 4 | child's page, 8
//	leaf      elements, then their keys and values;  element: flags, 4 | offset, 4 | key size, 4 | value size, 4
//	bucket    root's page, 8 | sequence, 8 | if that page is zero, a leaf page inline

const (
	boltMagic, boltVersion = 0xED0CDAED, 2

	pageHeaderSize, elementSize, bucketHeaderSize = 16, 16, 16
	metaSize                                      = 64
	minPageSize, maxPageSize                      = 4 << 10, 64 << 10
	// maxTreeDepth is more than any tree has whose branches have two children.
	maxTreeDepth = 64
)

type pageType uint16

const (
	branchPage   pageType = 0x01
	leafPage     pageType = 0x02
	freelistPage pageType = 0x10
)

// A leafContent is what the elements of a tree's leaves are, by their flags.
type leafContent uint32

const (
	plainValues  leafContent = 0
	bucketValues leafContent = 1
)

var native = binary.NativeEndian

// A page has at least its header.
type page []byte

func (p page) number() uint64       { return native.Uint64(p) }
func (p page) kind() pageType       { return pageType(native.Uint16(p[8:])) }
func (p page) count() int           { return int(native.Uint16(p[10:])) }
func (p page) overflow() uint64     { return uint64(native.Uint32(p[12:])) }
func (p page) content() []byte      { return p[pageHeaderSize:] }
func (p page) element(i int) []byte { return p.content()[i*elementSize:][:elementSize] }

// verifyFile maps a file to verify its pages. A failed read faults, so call it under guard.
func verifyFile(file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if info.Size() < 2*minPageSize || info.Size() > math.MaxInt {
		return fmt.Errorf("the file has %d bytes", info.Size())
	}
	mapped, err := syscall.Mmap(int(file.Fd()), 0, int(info.Size()), syscall.PROT_READ, syscall.MAP_SHARED)
	if err != nil {
		return fmt.Errorf("map %s: %w", file.Name(), err)
	}
	defer func() { _ = syscall.Munmap(mapped) }() // the mapping is valid
	return verifyPages(mapped)
}

// verifyPages requires that every page is exactly one of these: a meta page, the
// freelist, free, or part of a well-formed tree. Its time is linear in the number of
// pages, and it needs a byte of memory for each.
func verifyPages(file []byte) error {
	m, err := currentMeta(file)
	if err != nil {
		return err
	}
	if m.pages < 2 || m.pages > uint64(len(file))/m.pageSize {
		return fmt.Errorf("the file has %d bytes, and should have %d pages", len(file), m.pages)
	}
	v := pageVerifier{file: file, pageSize: m.pageSize, used: make([]bool, m.pages)}
	v.used[0], v.used[1] = true, true
	if err := v.freelist(m.freelist); err != nil {
		return err
	}
	if _, err := v.tree(m.root, bucketValues, 0); err != nil {
		return err
	}
	if lost := slices.Index(v.used, false); lost >= 0 {
		return fmt.Errorf("page %d is neither in use nor free", lost)
	}
	return nil
}

type boltMeta struct{ pageSize, root, freelist, pages, transaction uint64 }

// currentMeta returns the newer meta page, and requires both to be intact. bbolt would
// fall back to the older one, whose pages may have been reused.
func currentMeta(file []byte) (boltMeta, error) {
	even, ok := decodeBoltMeta(file)
	if !ok || even.pageSize < minPageSize || even.pageSize > maxPageSize || even.pageSize > uint64(len(file))/2 {
		return boltMeta{}, errors.New("its first meta page is unreadable")
	}
	switch odd, ok := decodeBoltMeta(file[even.pageSize:]); {
	case !ok || odd.pageSize != even.pageSize:
		return boltMeta{}, errors.New("its second meta page is unreadable")
	case even.transaction%2 != 0 || even.transaction > math.MaxInt64:
	case odd.transaction == even.transaction+1:
		return odd, nil
	case even.transaction > 0 && odd.transaction == even.transaction-1:
		return even, nil
	}
	return boltMeta{}, errors.New("its meta pages do not belong together")
}

func decodeBoltMeta(p page) (m boltMeta, ok bool) {
	b, sum := p.content()[:metaSize], fnv.New64a()
	sum.Write(b[:56])
	m = boltMeta{
		pageSize: uint64(native.Uint32(b[8:])), root: native.Uint64(b[16:]),
		freelist: native.Uint64(b[32:]), pages: native.Uint64(b[40:]), transaction: native.Uint64(b[48:]),
	}
	return m, native.Uint32(b) == boltMagic && native.Uint32(b[4:]) == boltVersion && native.Uint64(b[56:]) == sum.Sum64()
}

type pageVerifier struct {
	file     []byte
	pageSize uint64
	used     []bool // by page number
}

func (v *pageVerifier) markUsed(number uint64) error {
	if number >= uint64(len(v.used)) {
		return fmt.Errorf("page %d is past the end", number)
	}
	if v.used[number] {
		return fmt.Errorf("page %d has two uses", number)
	}
	v.used[number] = true
	return nil
}

// read returns a page, and marks it and its overflow pages as used.
func (v *pageVerifier) read(number uint64) (page, error) {
	if err := v.markUsed(number); err != nil {
		return nil, err
	}
	p := page(v.file[number*v.pageSize:])
	if p.number() != number {
		return nil, fmt.Errorf("page %d has the number %d", number, p.number())
	}
	further := p.overflow()
	for i := range further {
		if err := v.markUsed(number + 1 + i); err != nil {
			return nil, err
		}
	}
	return p[:(1+further)*v.pageSize], nil
}

func (v *pageVerifier) freelist(number uint64) error {
	p, err := v.read(number)
	if err != nil {
		return err
	}
	count, free := uint64(p.count()), p.content()
	if count == math.MaxUint16 {
		count, free = native.Uint64(free), free[8:]
	}
	if p.kind() != freelistPage || count > uint64(len(free))/8 {
		return fmt.Errorf("page %d is not a list of free pages", number)
	}
	for i := range count {
		if err := v.markUsed(native.Uint64(free[8*i:])); err != nil {
			return err
		}
	}
	return nil
}

// A subtree is what a page's parent must know of it.
type subtree struct {
	first, last []byte // keys
	height      int
}

func (v *pageVerifier) tree(number uint64, holds leafContent, depth int) (t subtree, err error) {
	p, err := v.read(number)
	switch {
	case err != nil:
		return t, err
	case p.count() == 0 || depth > maxTreeDepth:
		err = errElements
	case p.kind() == branchPage:
		t, err = v.branch(p, holds, depth)
	case p.kind() == leafPage:
		t, _, err = v.leaf(p, holds)
	default:
		err = errors.New("it is neither a branch nor a leaf")
	}
	if err != nil {
		err = fmt.Errorf("page %d: %w", number, err)
	}
	return t, err
}

var errElements = errors.New("its elements are malformed")

// An elementData hands out the keys and values of a page. bbolt writes them without
// gaps after the last element, so a wrong count, offset or size shows as a gap.
type elementData struct {
	page page
	used uint64
}

func newElementData(p page) (d elementData, fits bool) {
	d = elementData{p, uint64(pageHeaderSize + p.count()*elementSize)}
	return d, d.used <= uint64(len(p))
}

// next returns the key and value of element i, whose offset counts from the element itself.
func (d *elementData) next(i int, offset, keySize, valueSize uint32) (key, value []byte, ok bool) {
	start := uint64(pageHeaderSize+i*elementSize) + uint64(offset)
	middle := start + uint64(keySize)
	end := middle + uint64(valueSize)
	if start != d.used || keySize == 0 || end > uint64(len(d.page)) {
		return nil, nil, false
	}
	d.used = end
	return d.page[start:middle], d.page[middle:end], true
}

func (v *pageVerifier) branch(p page, holds leafContent, depth int) (t subtree, err error) {
	data, fits := newElementData(p)
	if !fits {
		return t, errElements
	}
	for i := range p.count() {
		e := p.element(i)
		key, _, ok := data.next(i, native.Uint32(e), native.Uint32(e[4:]), 0)
		if !ok {
			return t, errElements
		}
		child, err := v.tree(native.Uint64(e[8:]), holds, depth+1)
		if err != nil {
			return t, err
		}
		if i == 0 {
			t.first, t.height = key, child.height+1
		}
		if !bytes.Equal(key, child.first) || bytes.Compare(t.last, key) >= 0 || child.height+1 != t.height {
			return t, errors.New("a child does not belong at its place")
		}
		t.last = child.last
	}
	return t, nil
}

// leaf also returns how many of the page's bytes are used.
func (v *pageVerifier) leaf(p page, holds leafContent) (t subtree, used uint64, err error) {
	data, fits := newElementData(p)
	if !fits {
		return t, 0, errElements
	}
	for i := range p.count() {
		e := p.element(i)
		key, value, ok := data.next(i, native.Uint32(e[4:]), native.Uint32(e[8:]), native.Uint32(e[12:]))
		if !ok || leafContent(native.Uint32(e)) != holds {
			return t, 0, errElements
		}
		if bytes.Compare(t.last, key) >= 0 {
			return t, 0, errKeyOrder
		}
		if t.last = key; i == 0 {
			t.first = key
		}
		if holds == bucketValues {
			if err := v.bucket(value); err != nil {
				return t, 0, fmt.Errorf("bucket %.32q: %w", key, err)
			}
		}
	}
	return t, data.used, nil
}

// bucket verifies a bucket. It refuses nested buckets, since an index has none.
func (v *pageVerifier) bucket(value []byte) error {
	if len(value) == bucketHeaderSize {
		_, err := v.tree(native.Uint64(value), plainValues, 0)
		return err
	}
	if len(value) < bucketHeaderSize+pageHeaderSize || native.Uint64(value) != 0 {
		return errors.New("its header is malformed")
	}
	inline := page(value[bucketHeaderSize:])
	if inline.number() != 0 || inline.kind() != leafPage || inline.overflow() != 0 {
		return errors.New("its inline page is not a leaf")
	}
	_, used, err := v.leaf(inline, plainValues)
	if err == nil && used != uint64(len(inline)) {
		return errElements
	}
	return err
}
