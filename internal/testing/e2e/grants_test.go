package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func TestNothingIsGrantedByDefault(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(probe)
	equal(t, "grants", s.wants("/grants", 200, "").body, "")
	s.wants("/socket", 200, "access-denied")
	s.wants("/fetch?host="+s.address(), 200, "error HTTP-request-denied")
}

func TestSettingsForOneModule(t *testing.T) {
	t.Parallel()
	const settings = `# grüße
[modules."team/shop"]
route = "/store"
max-body = "10"
max-concurrent = 1
env = { B = "größer", C = "own" }
config = { colour = "blue" }
dir = ["data::/data::ro"]
`
	for form, text := range savedForms(settings) {
		t.Run(form, func(t *testing.T) {
			p := newProject(t)
			p.copy("modules/team/shop.wasm", probe)
			p.copy("modules/other.wasm", probe)
			p.write("conf/data/file", "")
			s := p.serve("--config", p.write("conf/runner.toml", text), "--env=A=1,2", "--env", "B= flag", "--config-var=size=9", "--queue-timeout=0")
			equal(t, "its grants", s.get("/store/grants").body,
				"env A=1,2\nenv B=größer\nenv C=own\nconfig colour=blue\nconfig size=9\ncolour is blue\ndir /data\n")
			equal(t, "the other's grants", s.get("/other/grants").body, "env A=1,2\nenv B= flag\nconfig size=9\n")
			s.wants("/team/shop/", 404, "")
			equal(t, "its limit", s.post("/store/echo", randomBytes(11)).status, 413)
			s.dial(head("GET", "/store/sleep?ms=3600000&log=1"))
			s.says("falling asleep")
			s.wants("/store/hello", 503, "")
			s.echoes("/other/echo", 11)
		})
	}
}

func TestMistakesInSettingsNameTheirLine(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	p.copy("modules/a.wasm", hello)
	for line, message := range map[string]string{
		"timout = '5s'":        `runner.toml:3: unknown key "modules.a.timout"`,
		"[module.b]":           `runner.toml:3: unknown key "module.b"`,
		"timeout = 'soon'":     `runner.toml:3: "soon" is not a duration`,
		"timeout = 5":          `runner.toml:3: "5" is not a duration`,
		`timeout = "\u0078"`:   `runner.toml:3: "x" is not a duration`,
		"max-memory = 'lots'":  `runner.toml:3: "lots" is not a size`,
		"max-concurrent = 0":   `runner.toml:3: "0" is not a whole number`,
		"route = 'a/../b'":     `runner.toml:3: "a/../b" is not a route`,
		"allow-host = ['a/b']": `runner.toml:3: "a/b" is not`,
		"env = 5":              `runner.toml:3: "modules.a.env" has a number where a table belongs`,
		"env = { A = 5 }":      "has a number where text in quotes belongs",
		"env = { A = secret }": "runner.toml:3: a value is missing here, or is text without quotes",
		`dir = ["C:\data"]`:    "runner.toml:3: a backslash in double quotes starts an escape",
		"dir = 'data'":         "has text in quotes where a list in [brackets] belongs",
		"keep-prefix = 'true'": "has text in quotes where true or false without quotes belongs",
		"timeout = ['5s']":     "has a list where a single value belongs",
		"[[modules.b]]":        `runner.toml:3: "modules.b" is not a list of tables`,
		"route = '/caf\xe9'":   "runner.toml:3: this is not UTF-8 text",
		"reuse =\u00a02":       "runner.toml:3: found no-break space (U+00A0); use a plain space",
		"reuse\u00a0= 2":       "runner.toml:3: found no-break space (U+00A0)",
		"\u200breuse = 2":      "runner.toml:3: found zero width space (U+200B), which is invisible",
		"route = “/a”":         "runner.toml:3: found left double quotation mark (U+201C); use straight quotes",
		"max–body = 5":         "runner.toml:3: found en dash (U+2013); use a plain hyphen",
		"pass-env = ['UNSET']": `runner.toml: module "a": "UNSET" is not set`,
		"env-file = ['none']":  `runner.toml: module "a": none: no such file`,
		"dir = ['nowhere']":    `runner.toml: module "a": nowhere: no such folder`,
	} {
		p.write("runner.toml", "\n[modules.a]\n"+line+"\n")
		p.run(1, "serve", "--addr=127.0.0.1:0").says(message)
	}
	p.write("runner.toml", "[modules.typo]")
	p.serve().says("modules that do not exist", "typo")

	p.write("runner.lock", "version = 1\n[[module]]\nsize = \"5\"")
	p.run(1, "precompile").says(`runner.lock:3: "module.size" has text in quotes where a whole number without quotes belongs`)
}

// withFolders makes a writable and a read-only folder, and beside them a secret
// that links in the first one lead to.
func withFolders(t *testing.T) *project {
	p := newProject(t)
	p.write("secret/key", "hidden")
	p.write("rw/sub/note", "a note")
	p.write("ro/fixed", "fixed")
	for link, target := range map[string]string{"up": "..", "out": "../secret/key", "absolute": p.path("secret/key"), "dangling": "../secret/new", "in": "sub/note"} {
		must(os.Symlink(target, p.path("rw/"+link)))
	}
	must(syscall.Mkfifo(p.path("rw/pipe"), 0o644))
	secret := get(os.Stat(p.path("secret/key")))
	t.Cleanup(func() {
		equal(t, "beside the secret", len(get(os.ReadDir(p.path("secret")))), 1)
		equal(t, "the secret", p.read("secret/key"), "hidden")
		equal(t, "the secret's time", get(os.Stat(p.path("secret/key"))).ModTime(), secret.ModTime())
		equal(t, "the read-only folder", fmt.Sprint(len(get(os.ReadDir(p.path("ro")))), p.read("ro/fixed")), "1fixed")
	})
	return p
}

func TestFiles(t *testing.T) {
	t.Parallel()
	p := withFolders(t)
	s := p.serve(probe, "--dir=rw::/data")
	do := func(query, want string) {
		t.Helper()
		equal(t, query, s.post("/files?op="+query, []byte("new")).body, want)
	}
	do("read&path=in", "a note")
	do("read&path=sub/../sub/note", "a note")
	do("read&path=absent", "error no-entry")
	do("mkdir&path=made", "")
	do("write&path=made/f", "")
	do("append&path=made/f", "")
	do("stat&path=made/f", "size 6")
	do("truncate&path=made/f", "error bad-descriptor")
	do("rmdir&path=made", "error not-empty")
	do("rename&path=made/f&to=made/g", "")
	do("list&path=made", "g\n")
	do("link&path=made/g&to=hard", "")
	do("symlink&path=soft&to=hard", "")
	do("readlink&path=soft", "hard")
	do("touch&path=soft", "")
	do("unlink&path=made/g", "")
	do("rmdir&path=made/", "")
	equal(t, "on the host", fmt.Sprint(p.read("rw/hard"), get(os.Stat(p.path("rw/hard"))).ModTime().Unix()), "newnew1000000000")
	do("hoard&path=hard", "opened 127\nerror quota") // The granted folder is open too.
	do("read&path=pipe", "error not-permitted")

	large := randomBytes(3 << 20)
	s.post("/files?op=write&path=large", large)
	equal(t, "a large file", s.get("/files?op=read&path=large").body == string(large), true)

	do("symlink&path=planted&to=../secret", "")
	for _, path := range []string{"../secret/key", "sub/../../secret/key", "up/secret/key", "planted/key", p.path("secret/key")} {
		for _, op := range []string{"read", "write", "append", "stat", "touch", "unlink", "mkdir", "readlink", "rename&to=x", "link&to=x", "symlink&to=x"} {
			do(op+"&path="+path, "error not-permitted")
		}
		do("rename&path=hard&to="+path, "error not-permitted")
	}
	for _, path := range []string{"out", "absolute", "dangling", "..", "up", "up/", "planted/."} {
		for _, op := range []string{"read", "write", "stat", "touch", "list"} {
			do(op+"&path="+path, "error not-permitted")
		}
	}
	do("rmdir&path=up/", "error not-permitted")
	do("symlink&path=x&to=/etc", "error not-permitted")
}

func TestReadOnlyFolders(t *testing.T) {
	t.Parallel()
	s := withFolders(t).serve(probe, "--dir=ro::/fixed::ro", "--dir=rw::/data")
	s.wants("/files?op=read&path=fixed", 200, "fixed")
	for _, op := range []string{"write", "append", "touch", "unlink", "mkdir", "rmdir", "rename&to=x", "link&to=x", "symlink&to=x"} {
		equal(t, op, s.post("/files?path=fixed&op="+op, nil).body, "error read-only")
	}
}

func TestCGI(t *testing.T) {
	t.Parallel()
	p := withFolders(t)
	s := p.serve(tool, hello, "--dir=rw::/data", "--dir=ro::/fixed::ro", "--env=GRANTED=yes")
	env := s.dial(head("GET", "/tool/a%20b%00c?env", "X-Test: 1", "X-Test: 2", "X_Test: forged", "Proxy: evil")).answer().body
	contains(t, env, "\nREQUEST_METHOD=GET\n", "\nSCRIPT_NAME=/tool\n", "\nPATH_INFO=/a b%00c\n", "\nQUERY_STRING=env\n",
		"\nHTTP_X_TEST=1, 2\n", "\nSERVER_NAME=localhost\n", "\nGRANTED=yes\n")
	equal(t, "variables that must not be there", strings.Contains(env, "evil") || strings.Contains(env, "HOME="), false)
	equal(t, "redirect", s.wants("/tool?redirect", 302, "").header.Get("Location"), "/elsewhere")
	equal(t, "cookies", len(s.wants("/tool?teapot", 418, "short and stout").header["Set-Cookie"]), 2)
	s.echoes("/tool?cat", 1<<20)
	equal(t, "too long without a length", s.stream("/tool?cat", unsized(make([]byte, 16<<20+1))).status, 413)
	for _, query := range []string{"headless", "silent", "exit&3", "trap"} {
		s.wants("/tool?"+query, 500, "")
	}
	s.wants("/tool?warn", 200, "")
	s.says("where a CGI header belongs", "exited with code 3", `text="a warning"`)

	do := func(query, want string) {
		t.Helper()
		equal(t, query, s.post("/tool?"+query, []byte("new")).body, want)
	}
	do("mkdir&/data/made", "")
	do("write&/data/made/f", "")
	do("append&/data/made/f", "")
	do("rename&/data/made/f&/data/made/g", "")
	do("tail&/data/made/g", "6 new")
	do("list&/data/made", ".\n..\ng\n")
	do("remove&/data/made/g", "")
	do("read&/fixed/fixed", "fixed")
	do("write&/fixed/fixed", "error: Read-only file system")
	for _, path := range []string{"out", "absolute", "../secret/key", "up/secret/key"} {
		do("write&/data/"+path, "error: Operation not permitted")
	}
	for i := range 500 { // more than one buffer of entries
		p.write(filepath.Join("rw/many", fmt.Sprint("file-", i)), "")
	}
	equal(t, "entries", strings.Count(s.get("/tool?list&/data/many").body, "file-"), 500)
}

func TestRun(t *testing.T) {
	t.Parallel()
	p := withFolders(t)
	prints := func(want string, args ...string) {
		t.Helper()
		equal(t, fmt.Sprint(args), p.start("input", args...).wait(0).stdout.String(), want)
	}
	prints("tool.wasm\nargs\n--json\n--\n-h\n\n", "run", tool, "args", "--json", "--", "-h", "")
	equal(t, "entries", len(p.entries()), 1)
	prints("A=1\n", "--env", "A=1", "run", "--require-cached", tool, "env")
	prints("input", "run", tool, "cat")
	prints("a note", "run", "--dir=rw::/data", tool, "read", "/data/in")
	prints("error: Operation not permitted", "run", "--dir=rw::/data", tool, "read", "/data/out")
	prints("error: Operation not permitted", "run", "--dir=ro::/data::ro", tool, "write", "/data/fixed")
	prints("error: Filename too long", "run", "--dir=rw::/data", tool, "read", "/data/"+strings.Repeat("a/", 5000))
	prints("command.wasm\nx\nA=1\ninput", "run", "--env=A=1", command, "x")

	equal(t, "standard error", p.run(0, "run", tool, "warn").stderr.String(), "a warning\n")
	equal(t, "an exit is silent", p.run(42, "run", tool, "exit", "42").output(), "")
	p.run(1, "run", command, "fail")
	p.run(7, "run", command, "exit")
	p.run(1, "run", tool, "trap").says("tool.wasm: wasm trap", "wasm function")
	p.run(1, "run", "--timeout=100ms", tool, "spin").says("ran out of time")
	p.run(1, "run", "--timeout=100ms", tool, "sleep").says("ran out of time")
	p.run(1, "run", tool, "\xff").says("not UTF-8")
	p.run(1, "run", hello).says("not a command")
	p.run(1, "run", "absent.wasm").says("absent.wasm: no such file")
}
