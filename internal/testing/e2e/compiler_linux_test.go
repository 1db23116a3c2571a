package e2e

import (
	"bytes"
	encoding "encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/runner/runner/internal/native/capi"
)

func (r *process) children() (pids []int) {
	for _, path := range get(filepath.Glob("/proc/[0-9]*/stat")) {
		if stat := statOf(path); stat != nil && stat[1] == strconv.Itoa(r.cmd.Process.Pid) {
			pids = append(pids, get(strconv.Atoi(filepath.Base(filepath.Dir(path)))))
		}
	}
	return pids
}

// busyChild waits for a child that is well into a compile.
func (r *process) busyChild() (pid int) {
	r.Helper()
	r.until("a child compiles", func() bool {
		for _, pid = range r.children() {
			if stat := statOf(fmt.Sprintf("/proc/%d/stat", pid)); stat != nil && get(strconv.Atoi(stat[11])) > 10 {
				return true
			}
		}
		return false
	})
	return pid
}

// slowModule is a script that answers nothing and takes seconds to compile for each 100 functions.
func slowModule(functions int) []byte {
	section := func(id byte, count int, items []byte) []byte {
		return append([]byte{id}, withSize(append(encoding.AppendUvarint(nil, uint64(count)), items...))...)
	}
	divide := "\x23\x00\x23\x00\x6d\x24\x00" // a global by itself, which may trap
	body := withSize([]byte("\x00" + strings.Repeat(divide, 2000) + "\x0b"))
	return slices.Concat([]byte("\x00asm\x01\x00\x00\x00"), section(1, 1, []byte("\x60\x00\x00")), section(3, functions, make([]byte, functions)),
		section(6, 1, []byte("\x7f\x01\x41\x01\x0b")), section(7, 1, []byte("\x06_start\x00\x00")), section(10, functions, bytes.Repeat(body, functions)))
}

func TestAModuleThatPanicsTheCompilerFailsAlone(t *testing.T) {
	// This test runs alone. The patched engine takes seconds for the module, at a priority that other tests would starve.
	p := newProject(t)
	var segments strings.Builder
	for i := range 40_000 {
		fmt.Fprintf(&segments, `(data (i32.const %d) "x")`, i*3000)
	}
	p.write("modules/sparse.wat", "(module (memory 2000) "+segments.String()+")")
	p.copy("modules/hello.wasm", hello)
	s := p.serve("--lazy")
	s.wants("/sparse", 503, "")
	if capi.Linked().Patched {
		s.says("modules/sparse.wat: no handler") // It has compiled.
	} else {
		s.says("modules/sparse.wat: cannot be compiled: the compiler panicked: ")
	}
	s.wants("/hello", 200, "Hello")
}

func TestTheDeathOfACompilerFailsOneModule(t *testing.T) {
	t.Parallel()
	for message, harm := range map[string]func(pid int){
		"the compiler's process was ended (signal: killed), perhaps for lack of memory (it will be tried again)": func(pid int) {
			must(syscall.Kill(pid, syscall.SIGKILL))
		},
		"the compiler crashed: SIGABRT": func(pid int) { must(syscall.Kill(pid, syscall.SIGABRT)) },
		"the compiler ran out of memory": func(pid int) {
			must(unix.Prlimit(pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: 4096, Max: 4096}, nil))
		},
	} {
		p := newProject(t)
		p.launcher = []string{plainBinary()}
		p.write("modules/slow.wasm", slowModule(1000))
		p.copy("modules/hello.wasm", hello)
		s := p.listen("serve")
		s.wants("/hello", 200, "Hello")
		harm(s.busyChild())
		s.says("modules/slow.wasm: " + message)
		s.wants("/hello", 200, "Hello")
		s.signal(syscall.SIGTERM)
		s.wait(0)
	}
}

func TestACompilerYieldsToTheServerAndEndsWithIt(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("modules/slow.wasm", slowModule(1000))
	const niceField = 16
	ours := get(strconv.Atoi(statOf("/proc/self/stat")[niceField]))
	for command, nice := range map[string]int{"serve --addr=127.0.0.1:0": min(ours+10, 19), "precompile": ours} {
		parent := p.start("", strings.Fields(command)...)
		child := parent.busyChild()
		for _, thread := range get(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", child))) {
			equal(t, "niceness under "+command, statOf(thread)[niceField], strconv.Itoa(nice))
		}
		parent.signal(syscall.SIGKILL)
		parent.wait(-1)
		watcher := &process{T: t}
		watcher.until("the child has ended", func() bool { return !isRunning(child) })
	}
	p.run(0, "cache", "verify").says("0 entries checked")
}

func TestACompileHasATimeLimit(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("modules/slow.wasm", slowModule(1000))
	p.run(1, "precompile", "--compile-timeout=100ms").says("modules/slow.wasm: compiling took longer than 100ms; raise --compile-timeout")
	p.write("modules/slow.wasm", slowModule(1))
	p.run(0, "precompile", "--compile-timeout=0")
}

func TestANewerSaveCancelsTheOlderCompile(t *testing.T) {
	// This test runs alone. The older compiler must die in the time that the newer one takes.
	p := newProject(t)
	app := p.write("modules/app.wasm", greeter("A"))
	s := p.listen("--watch")
	s.wants("/app", 200, "from A")
	s.until("no compiler is left", func() bool { return s.children() == nil })

	replaceFile(app, slowModule(3000))
	child := s.busyChild()
	must(syscall.Kill(child, syscall.SIGSTOP)) // So only cancelling can end it.
	replaceFile(app, greeter("B"))
	s.becomes("/app", 200, "from B")
	equal(t, "the older compile runs", isRunning(child), false)
	s.neverSaid("cancel")
}

func TestKilledCompilersLeaveAServerAndNoBadEntry(t *testing.T) {
	// This test runs alone. Its kills are timed to hit every stage of a compile.
	skipIfShort(t)
	p := newProject(t)
	p.launcher = []string{plainBinary()}
	p.write("modules/steady.wasm", greeter("S"))
	s := p.serve()
	stop := s.keepAsking(1, "/steady", "from S")
	random, modules := rand.New(rand.NewPCG(1, 2)), 0
	for kills := 0; kills < 100; {
		if modules == 0 || len(p.entries()) > modules {
			p.write(fmt.Sprintf("modules/m%d.wasm", modules), bytes.Replace(greeter("C"), []byte("from C"), fmt.Appendf(nil, "%06d", modules), 1))
			modules++
		}
		s.signal(syscall.SIGHUP)
		time.Sleep(time.Duration(random.IntN(40_000)) * time.Microsecond)
		for _, child := range s.children() {
			if syscall.Kill(child, syscall.SIGKILL) == nil {
				kills++
			}
		}
	}
	stop()
	s.says("the compiler's process was ended").signal(syscall.SIGHUP)
	for i := range modules {
		s.becomes(fmt.Sprint("/m", i), 200, fmt.Sprintf("Hello %06d", i))
	}
	undisturbed := newProject(t)
	undisturbed.launcher = p.launcher
	undisturbed.run(0, "precompile", p.path("modules"))
	equal(t, "entries", len(p.entries()), modules+1)
	for _, entry := range undisturbed.entries() {
		name := strings.TrimPrefix(entry, undisturbed.dir)
		equal(t, name+" is the same", p.read(name) == undisturbed.read(name), true)
	}
}

func TestWhereNoChildCanStartTheServerCompiles(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.launcher = []string{get(os.Executable()), binary()}
	p.env = append(p.env, fmt.Sprint(faultVariable+"=", unix.SYS_SOCKETPAIR, " ", int(unix.EPERM)))
	s := p.serve(hello)
	s.wants("/", 200, "Hello")
	s.says("no child process can be started")
}

func TestAnUpgradeInPlaceLeavesTheServerItsCompiler(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.launcher = []string{p.copy("runner", plainBinary())}
	must(os.Chmod(p.launcher[0], 0o755))
	s := p.serve(hello, "--lazy")
	replaceFile(p.launcher[0], []byte("another release"))
	s.wants("/", 200, "Hello")
	s.neverSaid("no child process")
}
