//go:build toolchains

package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// A browser is headless Chromium with one page, driven through its DevTools protocol on a pair of pipes.
type browser struct {
	commands *os.File
	answers  *bufio.Reader
	lastID   int
	session  string
}

func openInChromium(t *testing.T, p *project, url string) *browser {
	theirCommands, commands, _ := os.Pipe()
	answers, theirAnswers, _ := os.Pipe()
	cmd := exec.Command("chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server", "--disable-background-networking",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--remote-debugging-pipe", "--user-data-dir="+p.path(".chromium"))
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{theirCommands, theirAnswers}, &syscall.SysProcAttr{Setpgid: true}
	must(cmd.Start())
	_, _ = theirCommands.Close(), theirAnswers.Close()
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_, _, _ = cmd.Wait(), commands.Close(), answers.Close()
	})
	b := &browser{commands: commands, answers: bufio.NewReader(answers)}
	target := b.call("Target.createTarget", map[string]any{"url": url})["targetId"]
	b.session = b.call("Target.attachToTarget", map[string]any{"targetId": target, "flatten": true})["sessionId"].(string)
	return b
}

func (b *browser) call(method string, params map[string]any) map[string]any {
	b.lastID++
	message := map[string]any{"id": b.lastID, "method": method, "params": params}
	if b.session != "" {
		message["sessionId"] = b.session
	}
	get(b.commands.Write(append(get(json.Marshal(message)), 0)))
	for {
		var answer struct {
			ID     int
			Result map[string]any
		}
		text := get(b.answers.ReadBytes(0))
		if must(json.Unmarshal(text[:len(text)-1], &answer)); answer.ID == b.lastID {
			return answer.Result
		}
	}
}

// evaluate returns "<nil>" while the page is being replaced.
func (b *browser) evaluate(expression string) string {
	result, _ := b.call("Runtime.evaluate", map[string]any{"expression": expression})["result"].(map[string]any)
	return fmt.Sprint(result["value"])
}

func TestToolchainChromiumShowsASavedEditAndAnErrorAsText(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.write("public/index.html", "<!doctype html><html><body><h1>one</h1></body></html>")
	p.write("runner.toml", "static = ['public::/site']\n"+p.buildable("a", ""))
	s := p.watchAndBuild("--live-reload")
	b := openInChromium(t, p, s.url+"/a")
	shows := func(text string) {
		t.Helper()
		s.until("the page shows "+text, func() bool { return strings.Contains(b.evaluate("document.body.innerText"), text) })
	}
	shows("Hello from A!")
	p.write("a/source", greeter("B"))
	shows("Hello from B!")

	const markup = `</pre><img src=x onerror="document.title=1"><script>document.title=2</script>`
	p.write("a/script", "echo 'error: "+markup+"'; exit 1")
	shows("error: " + markup)
	equal(t, "the title, images and scripts", b.evaluate("document.title + ' ' + document.images.length + ' ' + document.scripts.length"), " 0 1")
	p.write("a/script", "")
	shows("Hello from B!")

	b.call("Page.navigate", map[string]any{"url": s.url + "/site/"})
	shows("one")
	p.write("public/index.html", "<h1>two</h1>")
	shows("two")
}

func TestToolchainExceptionsAreShownAndLoggedAsOneRecord(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.copy("modules/js.wasm", builtGuest("js"))
	p.copy("modules/python.wasm", builtGuest("nested"))
	s := p.serve("--watch", "--log-format=json")
	for path, parts := range map[string][]string{
		"/js/throw":    {"thrown on purpose", "probe.js:"},
		"/python/nine": {"Traceback (most recent call last)", "nested.py", "ValueError: invalid literal"},
	} {
		contains(t, s.wants(path, 500, "").body, parts...)
		equal(t, "a proxy's client sees it", strings.Contains(s.dial(head("GET", path, "X-Forwarded-For: 192.0.2.1")).answer().body, parts[0]), false)
		s.until("one record has all of it", func() bool {
			for line := range strings.Lines(s.log()) {
				if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) }) {
					return true
				}
			}
			return false
		})
	}
}

func TestToolchainSpinExampleRebuildsEachComponentOnItsOwn(t *testing.T) {
	startFirst(t)
	p := newProject(t)
	example := repository + "/examples/spin-app/"
	for _, name := range []string{"spin.toml", "runner.toml", ".gitignore", "public/index.html", "api/Cargo.toml", "api/src/lib.rs", "tidy/app.py", "tidy/requirements.txt"} {
		p.copy(name, example+name)
	}
	// The build of the guests has left Rust's dependencies there, compiled without optimising.
	must(os.Symlink(example+"api/target", p.path("api/target")))
	p.useToolchains("CARGO_PROFILE_RELEASE_OPT_LEVEL=0")
	s := p.watchAndBuild()
	edit := func(name, old, edited string) {
		contains(t, p.read(name), old)
		p.write(name, strings.Replace(p.read(name), old, edited, 1))
	}
	edit("tidy/app.py", "Write something first.", "Write more.")
	contains(t, s.post("/api/entries", nil).body, "Write more.")
	edit("api/src/lib.rs", "Not found", "Not here")
	s.wants("/api/nothing", 404, "Not here")
	builds := regexp.MustCompile(`(?m)^built \w+( for [^:]*)?`).FindAllString(s.says("built api for").stdout.String(), -1)
	equal(t, "the builds after the first", strings.Join(builds[2:], ", "), "built tidy for tidy/app.py, built api for api/src/lib.rs")
}
