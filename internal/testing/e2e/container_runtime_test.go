//go:build container

package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
)

// A container is an image that skopeo has pulled and umoci has unpacked, for runc to run.
type container struct {
	*project
	manifest ocispec.Manifest
	config   struct {
		ocispec.Image
		Config struct {
			ocispec.ImageConfig
			Healthcheck struct{ Test []string }
		} `json:"config"`
	}
	// root is the folder with the image's files.
	root string
}

// pull takes a reference as skopeo does, and options such as --override-arch.
func pull(t *testing.T, reference string, options ...string) *container {
	t.Helper()
	c := &container{project: newProject(t)}
	c.launcher, c.root = slices.Concat([]string{"skopeo", "--insecure-policy", "--tmpdir", c.dir}, options), c.path("bundle/rootfs")
	c.run(0, "copy", "--quiet", "--src-tls-verify=false", reference, "oci:layout:app")
	must(json.Unmarshal([]byte(c.run(0, "inspect", "--raw", "oci:layout:app").stdout.String()), &c.manifest))
	must(json.Unmarshal([]byte(c.run(0, "inspect", "--raw", "--config", "oci:layout:app").stdout.String()), &c.config))
	c.launcher = []string{"umoci"}
	c.run(0, "unpack", "--image", "layout:app", "bundle")
	must(os.Chmod(c.path("bundle"), 0o755))
	c.launcher = []string{"runc", "--root", c.path("state")}
	return c
}

func (c *container) id() string { return "runner-test-" + filepath.Base(c.dir) }

// start runs the image as `docker run --read-only` would, on this machine's network and with a fresh volume for its data. args
// replace its command, and env is added to its variables.
func (c *container) start(args []string, env ...string) *process {
	var spec map[string]any
	must(json.Unmarshal([]byte(c.read("bundle/config.json")), &spec))
	process, linux, config := spec["process"].(map[string]any), spec["linux"].(map[string]any), c.config.Config
	if args == nil {
		args = config.Cmd
	}
	process["terminal"], process["args"] = false, slices.Concat(config.Entrypoint, args)
	process["env"] = slices.Concat(config.Env, []string{"RUNNER_ADDR=127.0.0.1:" + freePort(), "RUNNER_TIMEOUT=" + patience.String()}, env)
	spec["root"].(map[string]any)["readonly"] = true
	linux["namespaces"] = slices.DeleteFunc(linux["namespaces"].([]any), func(namespace any) bool { return namespace.(map[string]any)["type"] == "network" })
	if _, err := os.Stat(c.path("volume")); err != nil {
		owner := get(os.Stat(c.root + "/app/data")).Sys().(*syscall.Stat_t)
		must(os.Mkdir(c.path("volume"), 0o755))
		must(os.Chown(c.path("volume"), int(owner.Uid), int(owner.Gid)))
	}
	if !strings.Contains(c.read("bundle/config.json"), c.path("volume")) {
		spec["mounts"] = append(spec["mounts"].([]any), map[string]any{"destination": "/app/data", "source": c.path("volume"), "options": []string{"bind"}})
	}
	c.write("bundle/config.json", get(json.Marshal(spec)))
	running := c.project.start("", "run", "--bundle", "bundle", c.id())
	c.Cleanup(func() { <-c.project.start("", "delete", "--force", c.id()).exited }) // Killing runc would leave the container.
	return running
}

// serve starts the image's own command, and waits until it is ready.
func (c *container) serve(env ...string) *server {
	c.Helper()
	s := c.listening(c.start(nil, env...))
	s.becomes(readyz, 200, "ready")
	return s
}

// emulate runs an arm64 image's files under qemu.
func (c *container) emulate(env ...string) *server {
	p, config := newProject(c.T), c.config.Config
	p.dir, p.launcher, p.env = c.root+config.WorkingDir, []string{"qemu-aarch64", c.root + config.Entrypoint[0]}, env
	for _, variable := range config.Env {
		p.env = append(p.env, strings.Replace(variable, "=/", "="+c.root+"/", 1))
	}
	s := p.listen(append(slices.Clone(config.Cmd), "--max-concurrent=4")...)
	s.becomes(readyz, 200, "ready")
	return s
}
