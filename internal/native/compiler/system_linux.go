//go:build !portable

package compiler

import (
	"fmt"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// executable returns the path of this program. It prefers /proc/self/exe, which still leads to this very program after
// an upgrade in place.
func executable() (string, error) {
	const self = "/proc/self/exe"
	if _, err := os.Stat(self); err == nil {
		return self, nil
	}
	return programInPath()
}

// offerToTheOOMKiller makes this process the kernel's first choice when memory runs out.
func offerToTheOOMKiller() { _ = os.WriteFile("/proc/self/oom_score_adj", []byte("1000"), 0) }

// lowerPriority lowers the child's priority. It does so for the process group, because that reaches all threads.
var lowerPriority = sync.OnceFunc(func() {
	inverted, _ := unix.Getpriority(unix.PRIO_PROCESS, 0) // The system call returns 20 less the niceness.
	nice := min(20-inverted+niceness, 19)
	_ = unix.Setpriority(unix.PRIO_PGRP, 0, nice)
	// Since Linux 6.12 a thread with a shorter time slice may interrupt this one as soon as it wakes.
	_ = unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_BATCH, Nice: int32(nice), Runtime: uint64(20 * time.Millisecond)}, 0)
})

// residentMemory returns this process's resident bytes, or 0 if it cannot tell.
func residentMemory() int64 {
	var mapped, resident int64
	text, err := os.ReadFile("/proc/self/statm")
	if err != nil {
		return ownPeakMemory()
	}
	_, _ = fmt.Sscan(string(text), &mapped, &resident)
	return resident * int64(unix.Getpagesize())
}

// inheritedPeak is the parent's peak memory, which the kernel reports for a child too until the child exceeds it.
var inheritedPeak = sync.OnceValue(peakMemory)

// ownPeakMemory returns the child's peak memory without using /proc. It returns 0 until the child has outgrown its
// parent.
func ownPeakMemory() int64 {
	if inherited := inheritedPeak(); peakMemory() > inherited {
		return peakMemory()
	}
	return 0
}

func peakMemory() int64 {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage)
	return usage.Maxrss << 10
}
