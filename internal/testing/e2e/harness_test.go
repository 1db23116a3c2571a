package e2e

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// patience bounds every wait. No test passes by being fast.
var patience = 2 * time.Minute

var (
	repository = get(filepath.Abs("../../.."))
	hello      = repository + "/examples/modules/hello.wasm"
	echo       = repository + "/examples/modules/echo.wasm"
	probe      = repository + "/testdata/guests/probe.wasm"
	probe3     = repository + "/testdata/guests/probe3.wasm"
	counter    = repository + "/examples/modules/counter.wasm"
	storeGuest = repository + "/testdata/guests/store.wasm"
	tool       = repository + "/testdata/guests/tool.wasm"
	command    = repository + "/testdata/guests/command.wasm"
	composed   = repository + "/testdata/guests/composed.wasm"

	// coverageDir, if it is set, is where the binary writes its coverage counters. scripts/coverage.sh sets it.
	coverageDir = os.Getenv("E2E_COVERDIR")

	// isPortableBuild says that the binary has the fallbacks for systems other than Linux.
	isPortableBuild bool

	buildFlags []string
	workDir    string
	binary     = sync.OnceValue(func() string { return build("runner", append(buildFlags, ownCompilerFlags())...) })
	// plainBinary is for where the race detector's own memory would get in the way. Its compiler flags are then those in GOFLAGS.
	plainBinary = sync.OnceValue(func() string {
		if buildFlags == nil {
			return binary()
		}
		return build("runner-plain")
	})
)

func TestMain(m *testing.M) {
	if fault := os.Getenv(faultVariable); fault != "" {
		execWithFault(fault, os.Args[1:])
	}
	syscall.Umask(0o022)
	must(flag.Set("test.parallel", fmt.Sprint(2*runtime.GOMAXPROCS(0)))) // The tests often wait. The command line overrides this.
	flag.DurationVar(&patience, "patience", patience, "how long any wait may take")
	flag.Parse()
	// takeTurn applies the limit in the testing package's place, because that starts tests in no particular order.
	turns.limit = get(strconv.Atoi(flag.Lookup("test.parallel").Value.String()))
	must(flag.Set("test.parallel", fmt.Sprint(math.MaxInt32)))
	workDir = get(os.MkdirTemp("", "runner-e2e-"))
	must(os.Chmod(workDir, 0o755))
	code := m.Run()
	_ = os.RemoveAll(workDir)
	os.Exit(code)
}

// turns limits how many tests run at once. A test and its subtests count as one.
var turns = struct {
	*sync.Cond
	limit, running int
	// holds counts, for each test that has begun, the calls of takeTurn whose test or subtest has yet to end.
	holds map[string]int
}{Cond: sync.NewCond(new(sync.Mutex)), holds: map[string]int{}}

// takeTurn counts t as running until it ends. If mayWait is set, it first waits until there is room for it.
// A test waits only once, so that it does not go to the back of the queue after each subtest.
func takeTurn(t *testing.T, mayWait bool) {
	test, _, _ := strings.Cut(t.Name(), "/")
	asked := time.Now()
	turns.L.Lock()
	defer turns.L.Unlock()
	for {
		if _, hasBegun := turns.holds[test]; hasBegun || !mayWait || turns.running < turns.limit {
			break
		}
		turns.Wait()
	}
	if turns.holds[test]++; turns.holds[test] == 1 {
		turns.running++
		turns.Broadcast() // Its other subtests may now run too.
	}
	if waited := time.Since(asked); waited > time.Second {
		t.Logf("%.0fs of this test's time was the wait for its turn", waited.Seconds())
	}
	t.Cleanup(func() {
		turns.L.Lock()
		defer turns.L.Unlock()
		if turns.holds[test]--; turns.holds[test] == 0 {
			turns.running--
			turns.Broadcast()
		}
	})
}

// startFirst is t.Parallel for a test that is so long that, started late, it would run on after all others have ended.
func startFirst(t *testing.T) {
	t.Parallel()
	takeTurn(t, false)
}

// skipIfShort is for the few tests that take several seconds of CPU time and cannot be made smaller.
func skipIfShort(t *testing.T) {
	if testing.Short() {
		t.Skip("too long for -short")
	}
}

// rounds returns how often a long test repeats its work: a tenth as often with -short, rounded up.
func rounds(full int) int {
	if testing.Short() {
		return (full + 9) / 10
	}
	return full
}

// ownCompilerFlags returns the -gcflags of this test binary. A build with the same ones finds most packages in Go's cache.
func ownCompilerFlags() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if setting.Key == "-gcflags" {
				return "-gcflags=" + setting.Value
			}
		}
	}
	return "-gcflags="
}

func build(name string, flags ...string) string {
	// Listing the sources is how go test's cache learns that results depend on them.
	for _, source := range []string{"main.go", "templates.go", "go.mod", "aot", "cache", "runner", "internal"} {
		must(filepath.Walk(filepath.Join(repository, source), func(_ string, _ os.FileInfo, err error) error { return err }))
	}
	path := filepath.Join(workDir, name)
	if coverageDir != "" {
		flags = append(flags, "-cover")
	}
	if isPortableBuild {
		flags = append(flags, "-tags=portable")
	}
	linkerFlags := "-ldflags=-w " + os.Getenv("E2E_LDFLAGS") // The patched suite names its engine there.
	if out, err := exec.Command("go", slices.Concat([]string{"build", linkerFlags, "-o", path}, flags, []string{repository})...).CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v\n%s", err, out))
	}
	return path
}

// must and get are for a test's own set-up, not for what it tests.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

func get[T any](value T, err error) T {
	must(err)
	return value
}

func randomBytes(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// variantOf returns a guest that behaves the same and has another hash.
func variantOf(path string, n int) []byte {
	return fmt.Appendf(get(os.ReadFile(path)), "\x00\x05\x04%04d", n)
}

// freePort returns a port of 127.0.0.1 on which nothing listens. A closed connection lingers on it for
// about a minute, which keeps the kernel from picking it for another test. A server can still ask for it.
func freePort() string {
	listener := get(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	client := get(net.Dial("tcp", listener.Addr().String()))
	defer client.Close()
	must(get(listener.Accept()).Close()) // The end that closes first is the one that lingers.
	return fmt.Sprint(listener.Addr().(*net.TCPAddr).Port)
}

// A project is a user's working folder with a cache of its own.
type project struct {
	*testing.T
	dir, cache string
	env        []string
	launcher   []string // the command line before runner's arguments
	user       *syscall.Credential
}

// newProject also waits for the test's turn, so a test should do nothing costly before it.
func newProject(t *testing.T) *project {
	takeTurn(t, true)
	dir := get(os.MkdirTemp(workDir, ""))
	must(os.Chmod(dir, 0o755))
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	p := &project{T: t, dir: dir, cache: dir + "/.cache/runner/aot", launcher: []string{binary()}}
	p.env = []string{"HOME=" + dir, "XDG_CACHE_HOME=" + dir + "/.cache", "PATH=" + os.Getenv("PATH"), "GORACE=halt_on_error=1 atexit_sleep_ms=0"}
	return p
}

// withSharedCache saves compiling the same guests in every test.
func withSharedCache(t *testing.T) *project {
	p := newProject(t)
	p.env = append(p.env, "RUNNER_CACHE_DIR="+workDir+"/cache")
	return p
}

func (p *project) path(name string) string { return filepath.Join(p.dir, name) }

func (p *project) write(name string, content any) string {
	must(os.MkdirAll(filepath.Dir(p.path(name)), 0o755))
	// A process that another test starts meanwhile would inherit the open file, and nothing could then execute it.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	must(os.WriteFile(p.path(name), fmt.Appendf(nil, "%s", content), 0o644))
	return p.path(name)
}

func (p *project) copy(name, guest string) string { return p.write(name, get(os.ReadFile(guest))) }

func (p *project) read(name string) string { return string(get(os.ReadFile(p.path(name)))) }

func (p *project) entries() []string { return get(filepath.Glob(p.cache + "/v1/wasmtime-48/*")) }

type buffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

type process struct {
	*testing.T
	cmd            *exec.Cmd
	stdout, stderr buffer
	exited         chan struct{}
}

// limitProcesses starts runner under limits, each written as for ulimit. It is the plain binary, since the race detector would not fit them.
func (p *project) limitProcesses(limits ...string) {
	p.launcher = []string{"sh", "-c", "ulimit " + strings.Join(limits, " && ulimit ") + ` && exec "$0" "$@"`, plainBinary()}
}

// avoidRoot starts runner as nobody if the tests run as root, whom no file's mode would stop.
func (p *project) avoidRoot() {
	if os.Getuid() == 0 {
		p.user = &syscall.Credential{Uid: 65534, Gid: 65534}
	}
}

// environment is p.env with what a binary that counts coverage needs, whatever a test has taken out.
func (p *project) environment() []string {
	if coverageDir == "" {
		return p.env
	}
	return append(slices.Clone(p.env), "GOCOVERDIR="+coverageDir)
}

// askToExit gives the process a few seconds to end by itself, because one that is killed writes no
// coverage counters. The first signal starts a server's shutdown, and the second cuts that short.
func (r *process) askToExit() {
	for range 50 {
		_ = r.cmd.Process.Signal(syscall.SIGTERM)
		select {
		case <-r.exited:
			return
		case <-time.After(100 * time.Millisecond):
		}
	}
}

var crashReport = regexp.MustCompile(`DATA RACE|(?m:^thread .*panicked at)|panic( serving|:)|fatal error|runtime error|internal error[; ]`)

func (p *project) start(stdin string, args ...string) *process {
	run := &process{T: p.T, cmd: exec.Command(p.launcher[0], slices.Concat(p.launcher[1:], args)...), exited: make(chan struct{})}
	run.cmd.Dir, run.cmd.Env, run.cmd.SysProcAttr = p.dir, p.environment(), &syscall.SysProcAttr{Credential: p.user}
	run.cmd.Stdin, run.cmd.Stdout, run.cmd.Stderr = strings.NewReader(stdin), &run.stdout, &run.stderr
	must(run.cmd.Start())
	go func() {
		_ = run.cmd.Wait()
		close(run.exited)
	}()
	p.Cleanup(func() {
		if coverageDir != "" {
			run.askToExit()
		}
		_ = run.cmd.Process.Kill()
		<-run.exited
		log := run.stderr.String()
		crash := crashReport.FindStringIndex(log)
		if crash != nil && crash[0] > 1000 { // A long log must not push the report out of what is shown.
			log = "[…]" + log[crash[0]-1000:]
		}
		if crash != nil || p.Failed() {
			p.Errorf("runner %q wrote:\n%.3000s\n%.9000s", args, run.stdout.String(), log)
		}
	})
	return run
}

// run runs a command to its end and checks its exit code.
func (p *project) run(code int, args ...string) *process {
	p.Helper()
	return p.start("", args...).wait(code)
}

func (r *process) wait(code int) *process {
	r.Helper()
	select {
	case <-r.exited:
	case <-time.After(patience):
		r.Fatalf("%q did not end", r.cmd.Args)
	}
	if got := r.cmd.ProcessState.ExitCode(); got != code {
		r.Fatalf("%q exited with %d, want %d", r.cmd.Args, got, code)
	}
	return r
}

func (r *process) signal(signal syscall.Signal) { must(r.cmd.Process.Signal(signal)) }

func (r *process) output() string { return r.stdout.String() + r.stderr.String() }

var engineWarning = regexp.MustCompile(`(?m)^.*lacks security fixes.*\n`)

// log is standard error without the line that every server on the bundled engine starts with.
func (r *process) log() string { return engineWarning.ReplaceAllString(r.stderr.String(), "") }

// says waits until the process has printed each of texts.
func (r *process) says(texts ...string) *process {
	r.Helper()
	for _, text := range texts {
		r.until(fmt.Sprintf("it prints %q", text), func() bool { return strings.Contains(r.output(), text) })
	}
	return r
}

func (r *process) neverSaid(text string) {
	r.Helper()
	if strings.Contains(r.stdout.String()+r.log(), text) {
		r.Errorf("it printed %q", text)
	}
}

func (r *process) until(what string, holds func() bool) {
	r.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		select {
		case <-r.exited:
			if !holds() {
				r.Fatalf("the process ended before %s", what)
			}
		default:
		}
		if time.Now().After(deadline) {
			r.Fatalf("gave up waiting until %s", what)
		}
	}
}

// objects parses standard output as JSON lines.
func (r *process) objects() (objects []map[string]any) {
	r.Helper()
	for line := range strings.Lines(r.stdout.String()) {
		var object map[string]any
		if err := json.Unmarshal([]byte(line), &object); err != nil {
			r.Fatalf("%q: %v", line, err)
		}
		objects = append(objects, object)
	}
	return objects
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %.300v, want %.300v", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

func contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from %.2000q", part, text)
		}
	}
}

// statOf returns the fields of /proc/PID/stat from the state on, or nil if the process has ended.
func statOf(path string) []string {
	text, _ := os.ReadFile(path)
	fields := strings.Fields(string(text[bytes.LastIndexByte(text, ')')+1:]))
	if len(fields) == 0 || fields[0] == "Z" {
		return nil
	}
	return fields
}

func isRunning(pid int) bool { return statOf(fmt.Sprintf("/proc/%d/stat", pid)) != nil }
