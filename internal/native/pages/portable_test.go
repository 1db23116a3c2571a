//go:build !linux

package pages

func pageOut([]byte) {}
