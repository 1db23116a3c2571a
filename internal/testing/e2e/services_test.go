package e2e

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"
)

func TestVariablesComeFromConfig(t *testing.T) {
	t.Parallel()
	s := newProject(t).serve(storeGuest, "--config-var=colour=teal", "--env=secret=1")
	for _, call := range []string{"variable2", "variable3", "config"} {
		s.asks("/other/"+call+"?key=colour", "", 200, "teal")
	}
	s.asks("/other/variable2?key=secret", "", 409, "Undefined")
	s.asks("/other/variable3?key=secret", "", 409, "Undefined")
	s.asks("/other/config?key=secret", "", 200, "none")
}

func TestAGuestLogsWithItsLevel(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	s := p.serve(storeGuest)
	s.asks("/other/log?key=shop&n=6", "two\nlines", 200, "logged")
	for _, level := range []string{"TRACE", "DEBUG", "INFO", "WARN", "ERROR", "CRITICAL"} {
		s.says("level=" + level + " msg=log module=store request=")
	}
	s.says(`context=shop text="two\nlines"`)
	s.asks("/other/log?n=100000", "", 200, "logged")
	equal(t, "warnings", strings.Count(s.says("over the limit").output(), "over the limit"), 1)

	s = p.serve(storeGuest, "--log-level=error", "--log-format=json")
	s.asks("/other/log?n=6", "", 200, "logged")
	s.says(`"level":"ERROR"`, `"level":"CRITICAL"`).neverSaid("INFO")
	p.run(2, "serve", storeGuest, "--log-level=loud").says("--log-level")
}

func TestStubbedImportsFailOnlyWhenCalled(t *testing.T) {
	t.Parallel()
	p := newProject(t)
	guest := bytes.ReplaceAll(get(os.ReadFile(storeGuest)), []byte("0-draft"), []byte("9-draft"))
	p.write("modules/app.wasm", guest)
	p.write("modules/core.wat", `(module (import "env" "gone" (func $gone (param f64) (result i64))) (func (export "_start") (drop (call $gone (f64.const 1)))))`)
	refusal := p.run(1, "precompile").says("wasi:config/store@0.2.9", "env.gone", "--stub-imports")
	for _, name := range []string{"store", "atomics", "batch"} {
		refusal.says(fmt.Sprintf("wasi:keyvalue/%s@0.2.9-draft,", name), fmt.Sprintf("wasi:keyvalue/%s@0.2.9-draft2,", name))
	}
	p.run(0, "precompile", "--stub-imports")
	p.run(1, "run", "--stub-imports", "modules/core.wat").says("the guest called env.gone")

	p.write("runner.toml", "modules.app.stub-imports = true")
	p.run(1, "precompile").says("core.wat").neverSaid("app.wasm: imports")
	s := p.serve("--keyvalue=default=memory:")
	s.wants("/core", 503, "")
	s.wants("/app/draft2/get", 500, "")
	s.says("the guest called wasi:keyvalue/store@0.2.9-draft2#open, which runner does not provide")
	s.wants("/app/spin3/get", 200, "none")
	p.serve("--stub-imports").wants("/core", 500, "")
}
