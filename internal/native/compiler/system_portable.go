//go:build !linux || portable

package compiler

import (
	"os"
	"syscall"
)

func executable() (string, error) {
	if path, err := os.Executable(); err == nil {
		return path, nil
	}
	return programInPath()
}

func offerToTheOOMKiller() {}

func lowerPriority() { _ = syscall.Setpriority(syscall.PRIO_PROCESS, 0, niceness) }

func residentMemory() int64 { return 0 }
