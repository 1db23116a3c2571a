package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
)

// A usage is what a server has taken of the machine so far.
type usage struct {
	microseconds float64
	// switches counts the context switches of each thread, whether it gave up its core or lost it.
	switches map[string]float64
}

var (
	switchCount = regexp.MustCompile(`ctxt_switches:\s+(\d+)`)
	coreList    = regexp.MustCompile(`Cpus_allowed_list:\s+(\S+)`)
)

func (s *server) usage() usage {
	const microsecondsPerTick, userField, systemField = 10_000, 11, 12
	folder := fmt.Sprint("/proc/", s.cmd.Process.Pid)
	_, afterName, _ := strings.Cut(string(get(os.ReadFile(folder+"/stat"))), ") ")
	fields := strings.Fields(afterName)
	ticks := get(strconv.ParseFloat(fields[userField], 64)) + get(strconv.ParseFloat(fields[systemField], 64))
	u := usage{ticks * microsecondsPerTick, map[string]float64{}}
	for _, thread := range get(filepath.Glob(folder + "/task/*/status")) {
		status, _ := os.ReadFile(thread) // The thread may have ended.
		for _, count := range switchCount.FindAllSubmatch(status, -1) {
			u.switches[thread] += get(strconv.ParseFloat(string(count[1]), 64))
		}
	}
	return u
}

// since returns what was used after an earlier reading. It misses the switches of threads that have ended meanwhile,
// but under load none do.
func (u usage) since(earlier usage) (microseconds, switches float64) {
	for thread, count := range u.switches {
		switches += count - earlier.switches[thread]
	}
	return u.microseconds - earlier.microseconds, switches
}

// allowedCores are those that the benchmark may run on.
func allowedCores() (cores []int) {
	for span := range strings.SplitSeq(string(coreList.FindSubmatch(get(os.ReadFile("/proc/self/status")))[1]), ",") {
		ends := strings.Split(span, "-")
		for core := get(strconv.Atoi(ends[0])); core <= get(strconv.Atoi(ends[len(ends)-1])); core++ {
			cores = append(cores, core)
		}
	}
	return cores
}

// onCore returns a command line that pins command to one of the allowed cores.
func onCore(index int, command []string) []string {
	return append([]string{"taskset", "-c", fmt.Sprint(allowedCores()[index])}, command...)
}
