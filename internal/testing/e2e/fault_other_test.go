//go:build !linux

package e2e

const faultVariable = "E2E_FAULT"

func execWithFault(string, []string) { panic("faults are injected on Linux only") }
