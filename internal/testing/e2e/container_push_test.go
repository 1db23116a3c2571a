//go:build container

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
)

func isUpload(request *http.Request) bool {
	return request.Method == http.MethodPut && strings.Contains(request.URL.Path, "/blobs/uploads/")
}

// statuses returns what became of the layers of a push whose description starts with about.
func statuses(build *process, about string) string {
	var all []string
	for line := range strings.Lines(build.stderr.String()) {
		if fields := strings.Fields(line); len(fields) > 3 && strings.HasPrefix(strings.Join(fields[3:], " "), about) {
			all = append(all, fields[0])
		}
	}
	return strings.Join(all, " ")
}

func (r *registry) hasTag(name, tag string) bool {
	request := get(http.NewRequest(http.MethodHead, fmt.Sprintf("http://%s/v2/%s/manifests/%s", r.host, name, tag), nil))
	request.Header.Set("Accept", "application/vnd.oci.image.manifest.v1+json")
	return answerOf(http.DefaultClient.Do(request)).status == http.StatusOK
}

func TestContainerAPushSendsOnlyWhatTheRegistryLacks(t *testing.T) {
	t.Parallel()
	r, p := startRegistry(t, false), newBuilder(t)
	var uploads atomic.Int32
	var refusesMounts atomic.Bool
	host := r.front(func(w http.ResponseWriter, request *http.Request) bool {
		if isUpload(request) {
			uploads.Add(1)
		}
		isRefused := refusesMounts.Load() && request.URL.Query().Has("mount")
		if isRefused {
			http.Error(w, `{"errors":[{"code":"DENIED"}]}`, http.StatusForbidden)
		}
		return isRefused
	})
	push := func(p *project, letter, to string) (shared string, count int32) {
		p.write("modules/app.wasm", largeApp(letter, 0))
		uploads.Store(0)
		_, build := p.image("--push="+host+to, oneLevel)
		return statuses(build, "runner") + " " + statuses(build, "shared code"), uploads.Load()
	}
	const ofAnApp = 3 // Its code, its settings and its configuration.
	equal(t, "the first push", fmt.Sprintln(push(p, "A", "/shop:1")), fmt.Sprintln("pushed pushed", 2+ofAnApp))
	equal(t, "the same again", fmt.Sprintln(push(p, "A", "/shop:1")), fmt.Sprintln("present present", 0))
	equal(t, "an edit", fmt.Sprintln(push(p, "B", "/shop:2")), fmt.Sprintln("present present", ofAnApp))
	equal(t, "another app", fmt.Sprintln(push(p, "C", "/blog:1")), fmt.Sprintln("mounted mounted", ofAnApp))
	refusesMounts.Store(true)
	equal(t, "where mounts are refused", fmt.Sprintln(push(p, "D", "/wiki:1")), fmt.Sprintln("pushed pushed", 2+ofAnApp))
	pull(t, "docker://"+r.host+"/wiki:1").serve().wants("/app/", 200, "from D")

	// Compressing needs a temporary file, so a push that works without a folder for those has compressed nothing.
	fresh := newBuilder(t)
	fresh.env = append(fresh.env, "TMPDIR="+fresh.path("none"))
	equal(t, "from an empty cache", fmt.Sprintln(push(fresh, "B", "/shop:2")), fmt.Sprintln("present present", 0))
	fresh.run(1, "image", "--push="+host+"/new:1", oneLevel).says(fresh.path("none"))
}

func TestContainerAPushThatFailsLeavesNothing(t *testing.T) {
	t.Parallel()
	r, p := startRegistry(t, false), newBuilder(t)
	p.write("modules/app.wasm", largeApp("A", 0))
	p.write("out/app.tar", "an earlier build")
	var onUpload atomic.Pointer[func(http.ResponseWriter, *http.Request) bool]
	host := r.front(func(w http.ResponseWriter, request *http.Request) bool {
		return isUpload(request) && request.ContentLength > 1<<20 && (*onUpload.Load())(w, request)
	})
	cutShort := func(request *http.Request) {
		_, _ = io.CopyN(io.Discard, request.Body, 1<<20)
		panic(http.ErrAbortHandler)
	}
	must(os.Mkdir(p.path("tmp"), 0o755))
	p.env = append(p.env, "TMPDIR="+p.path("tmp"))
	args := []string{"image", "--push=" + host + "/shop:1", "--output=out/app.tar", oneLevel}
	leftNothing := func(build *process) {
		t.Helper()
		equal(t, "standard output", build.stdout.String(), "")
		equal(t, "there is a tag", r.hasTag("shop", "1"), false)
		equal(t, "the files", filesBelow(p.path("out"))+filesBelow(p.path("tmp"))+": "+p.read("out/app.tar"), "app.tar: an earlier build")
	}

	onUpload.Store(new(func(_ http.ResponseWriter, request *http.Request) bool { cutShort(request); return true }))
	leftNothing(p.run(1, args...).says("/shop:1"))

	arrived := make(chan struct{})
	arrive := sync.OnceFunc(func() { close(arrived) })
	onUpload.Store(new(func(_ http.ResponseWriter, request *http.Request) bool {
		arrive()
		_, _ = io.Copy(io.Discard, request.Body)
		<-request.Context().Done()
		return true
	}))
	build := p.start("", args...)
	select {
	case <-arrived:
		build.signal(syscall.SIGINT)
	case <-build.exited:
	}
	leftNothing(build.wait(1).says("interrupted"))

	var attempts atomic.Int32
	onUpload.Store(new(func(w http.ResponseWriter, request *http.Request) bool {
		switch attempts.Add(1) {
		case 1:
			cutShort(request)
		case 2:
			_, _ = io.Copy(io.Discard, request.Body)
			w.WriteHeader(http.StatusServiceUnavailable)
			return true
		}
		return false
	}))
	p.run(0, args...)
	equal(t, "the attempts at the large layer", attempts.Load(), 3)
	pull(t, "docker://"+r.host+"/shop:1").serve().wants("/app/", 200, "from A")
}

func TestContainerAPushRespectsImmutableTagsAndCredentials(t *testing.T) {
	t.Parallel()
	r, p := startRegistry(t, true), newBuilder(t)
	var written sync.Map
	host := r.front(func(w http.ResponseWriter, request *http.Request) bool {
		if _, _, isSignedIn := request.BasicAuth(); !isSignedIn || request.Method != http.MethodPut || !strings.Contains(request.URL.Path, "/manifests/") {
			return false
		}
		_, exists := written.LoadOrStore(request.URL.Path, true)
		if exists {
			http.Error(w, `{"errors":[{"code":"TAG_INVALID","message":"the tag is immutable"}]}`, http.StatusBadRequest)
		}
		return exists
	})
	p.write("modules/app.wasm", greeter("A"))
	p.run(1, "image", "--push="+host+"/shop:1", oneLevel).says("credential")
	p.logIn(&registry{host: strings.TrimPrefix(host, "oci://")}, "builder:"+password)
	first, _ := p.image("--push="+host+"/shop:1", oneLevel)
	again, _ := p.image("--push="+host+"/shop:1", oneLevel)
	equal(t, "the same image again", again, first)
	p.write("modules/app.wasm", greeter("B"))
	p.run(1, "image", "--push="+host+"/shop:1", oneLevel).says("push under a new one", "the tag is immutable").neverSaid(password)
	p.image("--push="+host+"/shop:2", oneLevel)
}
