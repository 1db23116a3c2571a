//go:build container

package e2e

import (
	"os"
	"syscall"
	"testing"
)

// These tests need root, for a second user and for mounts.

func (p *project) mount(source, target, kind string, flags uintptr, options string) {
	must(os.MkdirAll(target, 0o755))
	must(syscall.Mount(source, target, kind, flags, options))
	p.Cleanup(func() { _ = syscall.Unmount(target, syscall.MNT_DETACH) })
}

func TestContainerDoesNotTrustAnotherUsersCache(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	must(os.Chown(p.precompile(hello)["artifact"].(string), 12345, 12345))
	p.run(1, "precompile", hello, "--require-cached").says("belongs to user 12345", "run as that user")
}

func TestContainerOnRealMounts(t *testing.T) {
	t.Parallel()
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

func TestContainerSharesACacheWithinAGroup(t *testing.T) {
	t.Parallel()
	const group = 2000
	p := newProject(t)
	must(os.Mkdir(p.path("volume"), 0o755))
	must(os.Chown(p.path("volume"), 0, group))
	must(os.Chmod(p.path("volume"), 0o775|os.ModeSetgid))
	p.env = append(p.env, "RUNNER_CACHE_DIR=volume/aot", "RUNNER_CACHE_TRUST_GROUP=true")
	p.write("a.wasm", greeter("A"))
	p.write("b.wasm", greeter("B"))
	p.user = &syscall.Credential{Uid: 1001, Gid: 1001, Groups: []uint32{group}}
	p.precompile("a.wasm")
	p.user = &syscall.Credential{Uid: 1002, Gid: 1002, Groups: []uint32{group}}
	equal(t, "the other member's entry", p.precompile("a.wasm")["status"], "cached")
	equal(t, "its own", p.precompile("b.wasm")["status"], "compiled")
	p.run(0, "cache", "rm", "a.wasm")
	p.user.Groups = nil
	p.run(1, "precompile", "b.wasm", "--require-cached").says("belongs to user 1001")
}

// Each root is a folder with a static runner and only the files that say how much memory it has.
func TestContainerHoldsTheCompilerToItsCgroup(t *testing.T) {
	t.Parallel()
	const limit = "104857600\n"
	for name, files := range map[string]map[string]string{
		"a systemd unit in a limited slice": {
			"proc/self/cgroup":                                   "0::/apps.slice/runner.service\n",
			"proc/self/mountinfo":                                "30 1 0:26 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw\n",
			"sys/fs/cgroup/apps.slice/memory.max":                limit,
			"sys/fs/cgroup/apps.slice/runner.service/memory.max": "max\n",
		},
		"a container without /proc": {"sys/fs/cgroup/memory.max": limit},
	} {
		t.Run(name, func(t *testing.T) {
			p := newProject(t)
			for path, content := range files {
				p.write(path, content)
			}
			must(os.Chmod(p.copy("runner", repository+"/bin/runner-static"), 0o755))
			p.launcher = []string{"chroot", p.dir, "/runner"}
			p.copy("small.wasm", hello)
			p.write("large.wasm", slowModule(1000))
			p.run(0, "precompile", "--cache-dir=/cache", "/small.wasm")
			p.run(1, "precompile", "--cache-dir=/cache", "/large.wasm").says("the compiler ran out of memory (it took more than 88 MiB)")
		})
	}
}
