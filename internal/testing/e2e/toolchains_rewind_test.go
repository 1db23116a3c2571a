//go:build toolchains

package e2e

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
)

// guestMemoryHas searches every linear memory in the server. One is a run of writable mappings that ends where nearly
// 4 GiB of inaccessible ones begin.
func (s *server) guestMemoryHas(secret string) bool {
	process := fmt.Sprint("/proc/", s.cmd.Process.Pid)
	memory := get(os.Open(process + "/mem"))
	defer memory.Close()
	var runStart, runEnd int64
	found, memories := false, 0
	for line := range strings.Lines(string(get(os.ReadFile(process + "/maps")))) {
		var start, end int64
		var access string
		if _, err := fmt.Sscanf(line, "%x-%x %s", &start, &end, &access); err != nil {
			continue
		}
		if access == "---p" && end-start > 3<<30 && start == runEnd && runEnd-runStart < 1<<30 {
			content := make([]byte, runEnd-runStart)
			_, _ = memory.ReadAt(content, runStart)
			found, memories = found || bytes.Contains(content, []byte(secret)), memories+1
		}
		if access == "rw-p" {
			if start != runEnd {
				runStart = start
			}
			runEnd = end
		}
	}
	equal(s.T, "it has guests' memories", memories > 0, true)
	return found
}

func TestToolchainGuestsKeepNothingOfARequest(t *testing.T) {
	startFirst(t)
	p := withSharedCache(t)
	// The secret is in the target and in the body, since not every guest reads both.
	secret := fmt.Sprintf("secret-%x", randomBytes(24))
	tell := func(s *server, name string) {
		path := map[bool]string{false: "/echo?", true: "/info?"}[name == "composed3"] // Its echo would grow a memory.
		s.post(path+strings.Repeat(secret, 20), []byte(strings.Repeat(secret, 20)))
	}
	rewound := func(s *server, name string, times int) {
		s.counts(fmt.Sprintf("runner_rewinds_total{module=%q} %d", name, times))
	}
	serve := func(name string, flags ...string) *server {
		file := map[string]string{"probe": probe, "composed": repository + "/testdata/guests/composed.wasm"}[name]
		return p.serve(append(flags, cmp.Or(file, builtGuest(name)), "--admin-addr=127.0.0.1:0")...)
	}
	warm := []string{"--warm=/", "--warm-accept-random"}

	for name, flags := range map[string][]string{
		"probe": nil, "composed": nil, "composed3": nil, "js": nil, "hono": nil, "quickjs": nil, "python": nil, "python-async": warm,
		"rust": nil, "axum": warm, "go-handler": warm,
	} {
		s := serve(name, flags...)
		for round := range 3 { // The first rewind drops the pages, and later ones copy them.
			tell(s, name)
			rewound(s, name, round+1)
			equal(t, name+" has the secret after a rewind", s.guestMemoryHas(secret), false)
		}
		s = serve(name, "--reuse=2")
		tell(s, name)
		equal(t, name+" has the secret under --reuse", s.guestMemoryHas(secret), true)
	}

	for name, counter := range map[string]string{"js": "/visits", "nested": "/visits", "composed3": "/visits", "go-handler": "/"} {
		s := serve(name)
		for range 4 {
			equal(t, name+"'s counter", regexp.MustCompile(`\d+`).FindString(s.get(counter).body), "1")
		}
		// JavaScript's engine takes no second request, so it has no use for a warm-up.
		s = serve(name, "--warm="+counter, "--warm-accept-random")
		for range 4 {
			equal(t, name+"'s counter after a warm-up", regexp.MustCompile(`\d+`).FindString(s.get(counter).body), map[bool]string{true: "1", false: "2"}[name == "js"])
		}
		if rewound(s, name, 4); name == "js" {
			s.says("without its warm snapshot", "cannot answer a second time")
		}
	}
	serve("go-handler", "--warm=/").says("it has drawn random bytes", "--warm-accept-random")
}

func TestToolchainJavaScriptSoonAnswersUnderReuse(t *testing.T) {
	t.Parallel()
	s := withSharedCache(t).serve(builtGuest("js"), "--reuse=100", "--max-concurrent=1")
	statuses := ""
	for range 10 {
		statuses += fmt.Sprint(s.get("/").status / 100)
	}
	equal(t, "the classes of the statuses", statuses, "2525252222")
	s.says("cannot take a second request, so --reuse no longer applies")
}
