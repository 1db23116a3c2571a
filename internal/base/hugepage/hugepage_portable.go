//go:build !linux || portable

package hugepage

func advise([]byte) {}
