//go:build !linux || portable

package build

// familyOf finds no process here, so only the children that stay in a command's process group are ended with it.
func familyOf(int) []int { return nil }
