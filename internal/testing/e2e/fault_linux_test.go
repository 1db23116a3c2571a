package e2e

import (
	"fmt"
	"os"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

const faultVariable = "E2E_FAULT"

// execWithFault becomes the command, with one system call made to fail by seccomp.
func execWithFault(fault string, command []string) {
	var call, errno uint32
	get(fmt.Sscan(fault, &call, &errno))
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: call, Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | errno},
		{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW},
	}
	program := &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	runtime.LockOSThread()
	must(unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0))
	if _, _, err := unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(program))); err != 0 {
		panic(err)
	}
	must(syscall.Exec(command[0], command, os.Environ()))
}

// The container suite repeats the first two on real mounts.
func TestAFailingFileSystemStopsPrecompileAndNotServe(t *testing.T) {
	t.Parallel()
	for cause, fault := range map[string][2]int{
		"no space left":          {unix.SYS_FSYNC, int(unix.ENOSPC)},
		"read-only file system":  {unix.SYS_MKDIRAT, int(unix.EROFS)},
		"does not support locks": {unix.SYS_FLOCK, int(unix.ENOLCK)},
	} {
		t.Run(cause, func(t *testing.T) {
			p := newProject(t)
			p.launcher = []string{get(os.Executable()), binary()}
			p.env = append(p.env, fmt.Sprint(faultVariable+"=", fault[0], " ", fault[1]))
			p.wantsCacheUnusable(cause)
			equal(t, "files left behind", strings.Join(p.entries(), " "), "")
		})
	}
}

func TestServesWithLittleAddressSpace(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.limitProcesses("-v 16000000")
	s := p.serve(probe, composed)
	s.says("address space is limited")
	s.wants("/composed/outer", 200, "middleware")
	var answers []<-chan answer
	for range 20 {
		answers = append(answers, s.later("/probe/sleep?ms=10"))
		s.wants("/composed/outer", 200, "middleware") // It needs room for two.
	}
	for _, got := range answers {
		equal(t, "answer", (<-got).body, "awake")
	}
	equal(t, "run", p.start("text", "run", tool, "cat").wait(0).stdout.String(), "text")
}

// The pool shrinks in steps, so one of these limits is just above a size that it can have.
func TestThePoolLeavesRoomUnderALimitOnData(t *testing.T) {
	t.Parallel()
	const mebibyte = 1 << 10 // Both the limit and the status are in KiB.
	p := newProject(t)
	p.precompile(hello)
	for _, limit := range []int{400, 1200, 1350, 1500} {
		p.limitProcesses("-d " + strconv.Itoa(limit*mebibyte))
		s := p.serve(hello, "--max-concurrent=1")
		s.wants("/", 200, "Hello")
		if left := limit - s.statusField("VmData")/mebibyte; left < min(limit/4, 300) {
			t.Errorf("of %d MiB, only %d are left", limit, left)
		}
	}
}
