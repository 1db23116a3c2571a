package p1

import (
	"encoding/binary"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/runner/runner/internal/host/sandboxfs"
	"github.com/runner/runner/internal/host/wasi"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/testing/wasitest"
	"github.com/runner/runner/internal/wasm/component"
)

// A guest's memory has a result at resultAt, a buffer at bufferAt, and its arguments from argumentsAt.
const resultAt, bufferAt, argumentsAt, memorySize = 0, 256, 4096, 1 << 16

const (
	granted, create, exclusive = 3, 1, 4
	readWrite                  = rightRead | rightWrite

	errnoExists, errnoNoEntry, errnoNotEmpty, errnoCannotSeek errno = 20, 44, 55, 70
)

// A guest makes calls as a core module would.
type guest struct {
	*Script
	t      *testing.T
	memory []byte
	output strings.Builder
}

func newCommand(t *testing.T, grants wasi.Grants, args ...string) *guest {
	g := &guest{t: t, memory: make([]byte, memorySize)}
	streams := wasi.Streams{Stdin: strings.NewReader("input"), Stdout: &g.output, Stderr: &g.output}
	g.Script = NewCommand(wasi.NewCommandHost(t.Context(), args, streams, &grants, wasitest.Process().Log), args)
	t.Cleanup(g.Close)
	return g
}

// newFolder grants a folder with a file, and a link to a secret that lies beside the folder.
func newFolder(t *testing.T, suffix string) (_ wasi.Grants, folder string) {
	folder = filepath.Join(t.TempDir(), "granted")
	wasitest.Must(0, errors.Join(os.Mkdir(folder, 0o700), os.WriteFile(folder+"/file", []byte("content"), 0o600),
		os.WriteFile(folder+"/../secret", []byte("secret"), 0o600), os.Symlink("../secret", folder+"/link")))
	return wasi.Grants{Dirs: []sandboxfs.Grant{wasitest.Must(sandboxfs.ParseGrant(folder+"::/data"+suffix, ""))}}, folder
}

// call takes numbers, and strings, each of which becomes an address and a length.
func (g *guest) call(name string, arguments ...any) errno {
	var args []uint64
	next := argumentsAt
	for _, argument := range arguments {
		if text, isText := argument.(string); isText {
			args = append(args, uint64(next), uint64(len(text)))
			next += copy(g.memory[next:], text)
		} else {
			args = append(args, uint64(argument.(int)))
		}
	}
	id := slices.IndexFunc(Imports(), func(f component.CoreImport) bool { return f.Name == name })
	return errno(g.Call(id, g.memory, args))
}

func (g *guest) expect(want errno, name string, arguments ...any) {
	g.t.Helper()
	if got := g.call(name, arguments...); got != want {
		g.t.Errorf("%s%.40v: got errno %d, want %d", name, arguments, got, want)
	}
}

func (g *guest) u32(at int) int { return int(binary.LittleEndian.Uint32(g.memory[at:])) }

// vector returns the address of a vector that has one buffer.
func (g *guest) vector(address, length int) int {
	const at = 128
	binary.LittleEndian.PutUint64(g.memory[at:], uint64(length)<<32|uint64(address))
	return at
}

func (g *guest) open(want errno, path string, how, rights int) (descriptor int) {
	g.t.Helper()
	g.expect(want, "path_open", granted, 1, path, how, rights, 0, 0, resultAt)
	return g.u32(resultAt)
}

func (g *guest) write(want errno, descriptor int, text string) {
	g.t.Helper()
	g.expect(want, "fd_write", descriptor, g.vector(bufferAt, copy(g.memory[bufferAt:], text)), 1, resultAt)
}

func (g *guest) expectToRead(descriptor int, want string) {
	g.t.Helper()
	g.expect(errnoOK, "fd_read", descriptor, g.vector(bufferAt, 100), 1, resultAt)
	if got := string(g.memory[bufferAt:][:g.u32(resultAt)]); got != want {
		g.t.Errorf("read %q, want %q", got, want)
	}
}

func TestArgumentsAndVariables(t *testing.T) {
	t.Parallel()
	g := newCommand(t, wasi.Grants{Env: [][2]string{{"A", "1"}, {"B", "ä"}}}, "name", "")
	for kind, want := range map[string]string{"args": "name\x00\x00", "environ": "A=1\x00B=ä\x00"} {
		g.expect(errnoOK, kind+"_sizes_get", 0, 4)
		g.expect(errnoOK, kind+"_get", 8, bufferAt)
		got := string(g.memory[bufferAt:][:g.u32(4)])
		if got != want || g.u32(0) != 2 || g.u32(8) != bufferAt || g.u32(12) != bufferAt+strings.Index(want, "\x00")+1 {
			t.Errorf("%s: got %q, and the count, size and pointers %v", kind, got, g.memory[:16])
		}
	}
}

func TestStandardStreamsAndExit(t *testing.T) {
	t.Parallel()
	g := newCommand(t, wasi.Grants{})
	g.expectToRead(0, "input")
	g.expectToRead(0, "")
	g.write(errnoOK, 1, "out ")
	g.write(errnoOK, 2, "error")
	g.write(errnoBadFile, 0, "nowhere")
	g.expect(errnoCannotSeek, "fd_seek", 1, 0, io.SeekStart, resultAt)
	g.expect(errnoNotSocket, "sock_shutdown", 1, 0)
	exit, _ := errors.AsType[*wasi.ExitError](wasitest.Trap(func() { g.call("proc_exit", 3) }))
	if g.output.String() != "out error" || exit == nil || exit.Code != 3 {
		t.Errorf("got %q and %v", &g.output, exit)
	}
}

func TestAFileWithinAGrant(t *testing.T) {
	t.Parallel()
	grants, folder := newFolder(t, "")
	g := newCommand(t, grants)
	g.expect(errnoOK, "fd_prestat_get", granted, resultAt)
	g.expect(errnoNameTooLong, "fd_prestat_dir_name", granted, bufferAt, 4)
	g.expect(errnoOK, "fd_prestat_dir_name", granted, bufferAt, 5)
	if got := string(g.memory[bufferAt:][:g.u32(4)]); got != "/data" {
		t.Errorf("the folder is called %q", got)
	}
	g.open(errnoNoEntry, "new", 0, readWrite)
	g.open(errnoExists, "file", create|exclusive, readWrite)
	g.open(errnoNameTooLong, strings.Repeat("a", maxPath+1), 0, rightRead)
	file := g.open(errnoOK, "new", create, readWrite)
	g.write(errnoOK, file, "0123456789")
	g.expect(errnoInvalid, "fd_seek", file, -11, io.SeekEnd, resultAt)
	g.expect(errnoOK, "fd_seek", file, -3, io.SeekCurrent, resultAt)
	g.expectToRead(file, "789")
	g.expect(errnoOK, "fd_filestat_set_size", file, 4)
	g.expect(errnoOK, "fd_fdstat_set_flags", file, flagAppend)
	g.write(errnoOK, file, "end")
	g.expect(errnoOK, "fd_filestat_set_times", file, 0, int(time.Hour), 1<<2)
	if g.expect(errnoOK, "fd_filestat_get", file, resultAt); g.u32(32) != 7 {
		t.Errorf("its size is %d", g.u32(32))
	}
	g.expect(errnoOK, "path_create_directory", granted, "sub")
	g.expect(errnoOK, "path_rename", granted, "new", granted, "sub/moved")
	g.expect(errnoNotEmpty, "path_remove_directory", granted, "sub")
	moved := folder + "/sub/moved"
	if got, at := wasitest.Must(os.ReadFile(moved)), wasitest.Must(os.Stat(moved)).ModTime(); string(got) != "0123end" || at.Unix() != 3600 {
		t.Errorf("it has %q, from %v", got, at)
	}
	g.expect(errnoOK, "path_unlink_file", granted, "sub/moved")
	g.expect(errnoOK, "path_remove_directory", granted, "sub")
}

func TestAListingGoesOnFromEachCookie(t *testing.T) {
	t.Parallel()
	grants, _ := newFolder(t, "")
	g := newCommand(t, grants)
	const headSize = 24
	var names []string
	for cookie := 0; len(names) < 10; cookie = g.u32(bufferAt) {
		if g.expect(errnoOK, "fd_readdir", granted, bufferAt, headSize+8, cookie, resultAt); g.u32(resultAt) == 0 {
			break
		}
		names = append(names, string(g.memory[bufferAt+headSize:][:g.u32(bufferAt+16)]))
	}
	if slices.Sort(names); !slices.Equal(names, []string{".", "..", "file", "link"}) {
		t.Errorf("got %q", names)
	}
}

func TestNoPathLeadsOutOfAGrant(t *testing.T) {
	t.Parallel()
	grants, folder := newFolder(t, "")
	g := newCommand(t, grants)
	for _, path := range []string{"../secret", "link", filepath.Dir(folder) + "/secret"} {
		g.open(errnoNotPermitted, path, 0, rightRead)
		g.expect(errnoNotPermitted, "path_filestat_get", granted, 1, path, resultAt)
	}
	g.expect(errnoNotPermitted, "path_unlink_file", granted, "../secret")
	g.expect(errnoNotPermitted, "path_rename", granted, "file", granted, "../secret")
	g.expect(errnoNotPermitted, "path_link", granted, 0, "../secret", granted, "copy")
	if got := wasitest.Must(os.ReadFile(folder + "/../secret")); string(got) != "secret" {
		t.Errorf("the file outside has %q", got)
	}
}

func TestAReadOnlyGrantRefusesEveryChange(t *testing.T) {
	t.Parallel()
	grants, _ := newFolder(t, "::ro")
	h, _ := wasitest.Begin(t, &grants)
	inRequest := &guest{Script: NewReactor(h), t: t, memory: make([]byte, memorySize)}
	for g, refusal := range map[*guest]errno{inRequest: errnoReadOnly, newCommand(t, grants): errnoNotPermitted} {
		g.open(refusal, "file", 0, readWrite)
		g.open(refusal, "new", create, rightRead)
		g.expect(refusal, "path_create_directory", granted, "sub")
		g.expect(refusal, "path_unlink_file", granted, "file")
		g.expect(refusal, "path_rename", granted, "file", granted, "other")
		g.expect(refusal, "path_symlink", "file", granted, "other")
		g.expectToRead(g.open(errnoOK, "file", 0, rightRead), "content")
	}
}

func TestDescriptorsAreClosedRenumberedAndUsedAgain(t *testing.T) {
	t.Parallel()
	grants, _ := newFolder(t, "")
	g := newCommand(t, grants)
	file := g.open(errnoOK, "file", 0, rightRead)
	g.expect(errnoBadFile, "fd_renumber", file, 99)
	g.expect(errnoOK, "fd_renumber", file, 0)
	g.expectToRead(0, "content")
	for _, descriptor := range []int{file, 99, -1} {
		g.write(errnoBadFile, descriptor, "text")
		g.expect(errnoBadFile, "fd_close", descriptor)
		g.expect(errnoBadFile, "fd_prestat_get", descriptor, resultAt)
		g.expect(errnoBadFile, "path_create_directory", descriptor, "sub")
	}
	g.expect(errnoOK, "fd_close", 1)
	if got := g.open(errnoOK, "file", 0, rightRead); got != 1 {
		t.Errorf("got the descriptor %d, and not the lowest that is free", got)
	}
}

func TestBytesOutsideMemoryAreATrap(t *testing.T) {
	t.Parallel()
	grants, _ := newFolder(t, "")
	g := newCommand(t, grants, "name")
	for name, call := range map[string]func(end int){
		"a result":  func(end int) { g.call("clock_time_get", 0, 0, end-8) },
		"a buffer":  func(end int) { g.call("random_get", end-16, 16) },
		"a string":  func(end int) { g.call("args_get", resultAt, end-len("name\x00")) },
		"a vector":  func(end int) { g.call("fd_write", 1, end-8, 1, resultAt) },
		"its bytes": func(end int) { g.call("fd_write", 1, g.vector(end-4, 4), 1, resultAt) },
		"a path":    func(end int) { g.call("path_unlink_file", granted, end-4, 4) },
	} {
		for end, want := range map[int]error{memorySize: nil, memorySize + 1: errOutOfBounds, 1<<32 + 1: errOutOfBounds} {
			clear(g.memory)
			if got := wasitest.Trap(func() { call(end) }); !errors.Is(got, want) {
				t.Errorf("%s that ends at %d: got %v, want %v", name, end, got, want)
			}
		}
	}
}

func TestPollWaitsForTheEarliestClock(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		g, begin := newCommand(t, wasi.Grants{}), time.Now()
		for i, wait := range []time.Duration{time.Hour, time.Minute} {
			subscription := g.memory[argumentsAt+48*i:]
			subscription[0] = byte(10 + i)
			binary.LittleEndian.PutUint64(subscription[24:], uint64(wait))
		}
		g.expect(errnoInvalid, "poll_oneoff", argumentsAt, bufferAt, 0, resultAt)
		g.expect(errnoOK, "poll_oneoff", argumentsAt, bufferAt, 2, resultAt)
		if g.u32(resultAt) != 1 || g.u32(bufferAt) != 11 || time.Since(begin) != time.Minute {
			t.Errorf("got %d events after %v, the first with the tag %d", g.u32(resultAt), time.Since(begin), g.u32(bufferAt))
		}
	})
}

func serveCGI(r *http.Request, script func(wasi.CGIStreams) error) wasitest.Outcome {
	h := wasitest.NewHost()
	return wasitest.Serve(h, r, func() { wasitest.Must(0, RunCGI(h, script)) })
}

// printing runs a script that writes its output in pieces of some size.
func printing(output string, size int) wasitest.Outcome {
	return serveCGI(httptest.NewRequest(http.MethodGet, "http://localhost/", nil), func(streams wasi.CGIStreams) (err error) {
		for piece := range slices.Chunk([]byte(output), size) {
			err = errors.Join(err, streams.Stdout.Put(piece))
		}
		return err
	})
}

func TestACGIHeadBecomesTheResponseHoweverItIsSplit(t *testing.T) {
	t.Parallel()
	for head, status := range map[string]int{
		"X-A: b\n\n": 200, "status: 404 Not Found\r\nX-A:b \r\n\r\n": 404, "Location: /x\nX-A: b\n\n": 302,
		"Location: /x\nStatus: 201\nX-A: b\n\n": 201, "Connection: close\nX-A: b\n\n": 200,
	} {
		for _, size := range []int{1, 7, 1000} {
			got := printing(head+"one\n\ntwo", size)
			if got.Failure != nil || got.Code != status || got.Body.String() != "one\n\ntwo" ||
				got.Header().Get("X-A") != "b" || got.Header().Get("Status")+got.Header().Get("Connection") != "" {
				t.Errorf("%q by %d: got %d, %v, %q and %v", head, size, got.Code, got.Header(), got.Body, got.Failure)
			}
		}
	}
}

func TestABadCGIHeadFailsTheRequest(t *testing.T) {
	t.Parallel()
	for output, want := range map[string]string{
		"": "without a response", "X-A: b\n": "no blank line", "hello\n\n": `"hello" where a CGI header belongs`,
		"Status: 99\n\n": "where a CGI header belongs", "Status: 1000\n\n": "where a CGI header belongs",
		"Content-Length: many\n\n":                 wasi.ErrMalformedLength.Error(),
		strings.Repeat("a", wasi.MaxFieldsBytes+1): wasi.ErrFieldsTooLarge.Error(),
	} {
		if got := printing(output, 1<<30).Failure; got == nil || !strings.Contains(got.Error(), want) {
			t.Errorf("%.30q: got %v, want %q", output, got, want)
		}
	}
}

func TestAnUploadWithoutALengthIsMeasuredUpToItsLimit(t *testing.T) {
	t.Parallel()
	for size, want := range map[int]error{maxUnsizedBody: nil, maxUnsizedBody + 1: exchange.ErrBodyTooLarge} {
		r := httptest.NewRequest(http.MethodPost, "http://localhost/", strings.NewReader(strings.Repeat("a", size)))
		r.ContentLength = -1
		got := serveCGI(r, func(streams wasi.CGIStreams) error {
			if !slices.Contains(streams.Env, wasi.Pair{Key: "CONTENT_LENGTH", Value: "16777216"}) {
				t.Errorf("got %v", streams.Env)
			}
			return streams.Stdout.Put([]byte("\n"))
		})
		if !errors.Is(got.Failure, want) {
			t.Errorf("%d bytes: got %v", size, got.Failure)
		}
	}
}

func TestAClientCannotForgeACGIVariable(t *testing.T) {
	t.Parallel()
	r := exchange.Request{
		Method: http.MethodGet, Prefix: "/app", Target: "/a%20b%00c?x=1&y", Authority: "localhost", TLS: true,
		Header: http.Header{"Proxy": {"x"}, "X_user": {"forged"}, "X-Key": {"forged"}, "Cookie": {"a=1", "b=2"}, "Accept": {"a", "b"}},
	}
	env := map[string]string{}
	for _, pair := range asPairs(cgiEnv(r, 0, [][2]string{{"HTTP_X_KEY", "granted"}, {"REQUEST_METHOD", "granted"}})) {
		env[pair.Key] = pair.Value
	}
	for name, want := range map[string]string{
		"HTTP_PROXY": "", "HTTP_X_USER": "", "HTTP_X_KEY": "granted", "HTTP_COOKIE": "a=1; b=2", "HTTP_ACCEPT": "a, b",
		"REQUEST_METHOD": "GET", "SCRIPT_NAME": "/app", "PATH_INFO": "/a b%00c", "QUERY_STRING": "x=1&y", "SERVER_PORT": "443", "HTTPS": "on",
	} {
		if env[name] != want {
			t.Errorf("%s is %q, want %q", name, env[name], want)
		}
	}
	if got := cgiArgs(r); !slices.Equal(got, []string{"/app", "x=1", "y"}) {
		t.Errorf("the arguments are %q", got)
	}
}
