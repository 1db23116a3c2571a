//go:build !linux

package prefault

func writtenPages([]byte) []bool { return nil }

func populate([]byte) bool { return false }
