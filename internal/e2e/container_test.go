//go:build container

package e2e

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
)

// These tests need root, for a second user and for mounts.

// An image is a folder on which the Dockerfile's own steps were run.
type image struct {
	*project
	app  string
	args []string
}

func (p *project) mount(source, target, kind string, flags uintptr, options string) {
	must(os.MkdirAll(target, 0o755))
	must(syscall.Mount(source, target, kind, flags, options))
	p.Cleanup(func() { _ = syscall.Unmount(target, syscall.MNT_DETACH) })
}

func buildImage(t *testing.T, levels string) image {
	p := newProject(t)
	app := p.path("app")
	dockerfile := strings.ReplaceAll(string(get(os.ReadFile(repository+"/Dockerfile"))), "/app", app)
	step := func(pattern string) string {
		return regexp.MustCompile(`(?m)^` + pattern + `$`).FindStringSubmatch(dockerfile)[1]
	}
	if levels == "" {
		levels = step(`ARG CPU=(.*)`)
	}
	must(os.CopyFS(app+"/modules", os.DirFS(repository+"/"+step(`ARG MODULES=(.*)`))))
	must(os.Chmod(p.copy("app/runner", plainBinary()), 0o755))
	p.launcher, p.env = []string{"/bin/sh", "-c"}, []string{"CPU=" + levels}
	p.run(0, "umask 077 && "+step(`RUN (.* precompile .*)`))

	built := image{project: p, app: app}
	p.user, p.env = &syscall.Credential{}, strings.Fields(step(`ENV (.*)`))
	get(fmt.Sscanf(step(`USER (.*)`), "%d:%d", &p.user.Uid, &p.user.Gid))
	must(json.Unmarshal([]byte(step(`ENTRYPOINT (.*)`)), &p.launcher))
	must(json.Unmarshal([]byte(step(`CMD (.*)`)), &built.args))
	return built
}

func (i image) onCPU(model string) *project {
	p := *i.project
	if model != "" {
		p.launcher = append([]string{"qemu-x86_64", "-cpu", model}, p.launcher...)
	}
	return &p
}

func snapshot(root string) (listing string) {
	must(filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		must(err)
		listing += fmt.Sprintln(path, info.Size(), info.Sys().(*syscall.Stat_t).Ctim)
		return nil
	}))
	return listing
}

func TestContainerServesFromItsCacheOnLesserCPUs(t *testing.T) {
	built := buildImage(t, "")
	built.mount(built.app, built.app, "", syscall.MS_BIND, "")
	must(syscall.Mount("", built.app, "", syscall.MS_BIND|syscall.MS_REMOUNT|syscall.MS_RDONLY, ""))
	equal(t, "the user is root", built.user.Uid == 0, false)
	for model, entryName := range map[string]string{"": `/[0-9a-f]{32}\.aot`, "Haswell": `/[0-9a-f]{32}\.aot`, "Nehalem": `\.x86-64-v2\.aot`} {
		s := built.onCPU(model).listen(built.args...)
		s.wants("/hello/", 200, "Hello from C!")
		s.echoes("/echo/", 100_000)
		s.until("both are hits", func() bool { return strings.Count(s.stdout.String(), " hit ") == 2 })
		s.neverSaid("cache")
		mapped := regexp.MustCompile(`r..p.*` + entryName).Match(get(os.ReadFile(fmt.Sprintf("/proc/%d/maps", s.cmd.Process.Pid))))
		equal(t, model+" maps "+entryName, mapped, true)
	}
}

func TestContainerWritesNothingEvenWhereItCould(t *testing.T) {
	built := buildImage(t, "")
	built.user = nil
	must(filepath.WalkDir(built.app, func(path string, _ fs.DirEntry, _ error) error {
		return syscall.Utimes(path, make([]syscall.Timeval, 2))
	}))
	before := snapshot(built.app)
	s := built.listen(built.args...)
	s.becomes("/_runner/readyz", 200, "")
	s.signal(syscall.SIGTERM)
	s.wait(0)
	equal(t, "files", snapshot(built.app), before)
}

func TestContainerRefusesCodeThatItsCPUCannotRun(t *testing.T) {
	for _, levels := range []string{"x86-64-v3", "native"} {
		built := buildImage(t, levels)
		built.onCPU("Nehalem").run(1, append(built.args, "--addr=127.0.0.1:0")...).says(`"cpu=`+levels, `where "cpu=x86-64-v2" is needed`)
		built.listen(built.args...).wants("/hello/", 200, "Hello")
	}
	built := buildImage(t, "")
	built.onCPU("Nehalem").run(2, "precompile", "--cpu=x86-64-v3").says("this CPU lacks x86-64-v3")
}

func TestContainerDoesNotTrustAnotherUsersCache(t *testing.T) {
	p := newProject(t)
	must(os.Chown(p.precompile(hello)["artifact"].(string), 12345, 12345))
	p.run(1, "precompile", hello, "--require-cached").says("belongs to user 12345", "run as that user")
}

func TestContainerOnRealMounts(t *testing.T) {
	for cause, mount := range map[string]struct {
		flags   uintptr
		options string
	}{"no space left": {0, "size=16k,mode=755"}, "read-only file system": {syscall.MS_RDONLY, "mode=755"}} {
		p := newProject(t)
		p.mount("tmpfs", p.cache, "tmpfs", mount.flags, mount.options)
		p.wantsCacheUnusable(cause)
		equal(t, "files left behind", len(p.entries()), 0)
	}

	p := newProject(t)
	p.mount("tmpfs", p.cache, "tmpfs", syscall.MS_NOEXEC, "mode=755")
	p.precompile(hello)
	p.serve(hello, "--require-cached").wants("/", 200, "Hello")
}
