//go:build !linux || portable

package pages

func pageOut([]byte) {}
