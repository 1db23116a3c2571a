package main

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// warmUpSeconds lets pools, caches and thread counts settle before the first sample.
const warmUpSeconds = 3

// wrkScript sets up wrk's requests, and prints the exact figures that wrk's own summary would round.
const wrkScript = `
local file = io.open(%q, "rb")
if file then wrk.method, wrk.body = "POST", file:read("*a") end
local keys = %d
if keys > 0 then request = function() return wrk.format(nil, "/" .. math.random(keys) .. %q) end end
local threads = {}
function setup(thread) table.insert(threads, thread) end
wrong = 0
if %t then response = function(_, _, body) if body and #body > 0 then wrong = wrong + 1 end end end
function done(summary, latency)
  local e = summary.errors
  print("RESULT", summary.requests, summary.duration, summary.bytes, latency:percentile(99),
    e.connect + e.read + e.write + e.status + e.timeout + threads[1]:get("wrong"))
end
`

// A load is what wrk sends to a server.
type load struct {
	connections int
	// path defaults to /, and want to a greeting, which the answer must start with.
	path, want string
	body       []byte // if set, the answer must be its echo, unless wantsNoBody is
	// wantsNoBody is for a guest that reports a failure in the body of an answer with the status 200.
	wantsNoBody bool
	// With keys, each request is for a random number up to that, followed by query.
	keys  int
	query string
	// leastSeconds makes samples longer than -seconds says.
	leastSeconds int
	// apart pins the server to one core, and wrk to another.
	apart bool
}

// figures are a server's samples under a load.
type figures struct {
	rate samples // requests a second
	tail samples // the 99th percentile, in ms
	// cpu is the server's, in µs a request, and switches counts its context switches a request.
	cpu, switches samples
}

// A trial is a running server with its load.
type trial struct {
	*server
	load
}

// measure starts the servers and compares them under this load.
func (l load) measure(launchers ...launcher) []figures {
	var trials []trial
	for _, launch := range launchers {
		if l.apart {
			launch = onCore(0, launch)
		}
		s := launch.start()
		defer s.stop()
		if l.body == nil {
			s.await(cmp.Or(l.path, "/"), cmp.Or(l.want, "Hello from"))
		} else {
			s.await("/", "")
			s.checkEcho(l.body)
		}
		trials = append(trials, trial{s, l})
	}
	return compare(trials...)
}

// compare samples the trials in turn, so that a noisy minute hits them all.
func compare(trials ...trial) []figures {
	for _, t := range trials {
		t.sample(warmUpSeconds, &figures{})
	}
	results := make([]figures, len(trials))
	for range *rounds {
		for i, t := range trials {
			t.sample(max(*seconds, t.leastSeconds), &results[i])
		}
	}
	return results
}

// sample runs wrk once, and appends the outcome to each of the figures.
func (t trial) sample(seconds int, to *figures) {
	dir := scratch()
	defer os.RemoveAll(dir)
	script, bodyFile := filepath.Join(dir, "wrk.lua"), filepath.Join(dir, "body")
	must(os.WriteFile(script, fmt.Appendf(nil, wrkScript, bodyFile, t.keys, t.query, t.wantsNoBody), 0o644))
	if t.body != nil {
		must(os.WriteFile(bodyFile, t.body, 0o644))
	}
	wrk := []string{"wrk", "-t1", fmt.Sprint("-c", t.connections), fmt.Sprintf("-d%ds", seconds), "--timeout=10s", "-s", script, t.url + t.path}
	if t.apart {
		wrk = onCore(1, wrk)
	}
	before := t.usage()
	out := output(wrk[0], wrk[1:]...)
	cpu, switches := t.usage().since(before)

	_, result, _ := strings.Cut(out, "RESULT")
	var requests, microseconds, received, tail, failed float64
	get(fmt.Sscan(result, &requests, &microseconds, &received, &tail, &failed))
	if failed > 0 || requests == 0 || !t.wantsNoBody && received < requests*float64(len(t.body)) {
		must(fmt.Errorf("%v failed requests:\n%s", t.cmd.Args, out))
	}
	to.rate, to.tail = append(to.rate, requests/microseconds*1e6), append(to.tail, tail/1000)
	to.cpu, to.switches = append(to.cpu, cpu/requests), append(to.switches, switches/requests)
}
