//go:build !linux

package disk

func (f osFile) Reserve(from, to int64) error { return Zero(f, from, to) }
