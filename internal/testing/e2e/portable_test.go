//go:build portable

package e2e

func init() { isPortableBuild = true }
