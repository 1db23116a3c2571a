package main

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// wrkScript reports what wrk's own summary rounds.
const wrkScript = `
local file = io.open(%q, "rb")
if file then wrk.method, wrk.body = "POST", file:read("*a") end
function done(summary, latency)
  local e = summary.errors
  print("RESULT", summary.requests, summary.duration, summary.bytes, latency:percentile(99),
    e.connect + e.read + e.write + e.status + e.timeout)
end
`

// tunedPool has the peer keep pool memory resident, as runner does.
var tunedPool = []string{"-Opooling-memory-keep-resident=2097152", "-Opooling-table-keep-resident=1048576"}

// A load is what wrk sends to each of several servers in turn.
type load struct {
	connections int
	body        []byte // echoed; without one the guest greets
}

// measure returns each server's requests a second and 99th percentile in ms.
func (l load) measure(launchers ...launcher) (rates, tails []samples) {
	dir := scratch()
	script, bodyFile := filepath.Join(dir, "wrk.lua"), filepath.Join(dir, "body")
	must(os.WriteFile(script, fmt.Appendf(nil, wrkScript, bodyFile), 0o644))
	if l.body != nil {
		must(os.WriteFile(bodyFile, l.body, 0o644))
	}
	tails = make([]samples, len(launchers))
	var measurements []func() float64
	for i, launch := range launchers {
		s := launch.start()
		defer s.stop()
		if l.body == nil {
			s.await("/", "Hello from")
		} else {
			s.await("/", "")
			s.checkEcho(l.body)
		}
		l.sample(s, script, 1) // warms it up
		measurements = append(measurements, func() float64 {
			rate, tail := l.sample(s, script, *seconds)
			tails[i] = append(tails[i], tail)
			return rate
		})
	}
	return alternate(*rounds, measurements...), tails
}

func (l load) sample(s *server, script string, seconds int) (rate, tail float64) {
	out := output("wrk", "-t1", fmt.Sprint("-c", l.connections), fmt.Sprintf("-d%ds", seconds), "--timeout=10s", "-s", script, s.url)
	_, result, _ := strings.Cut(out, "RESULT")
	var requests, microseconds, received, failed float64
	get(fmt.Sscan(result, &requests, &microseconds, &received, &tail, &failed))
	if failed > 0 || requests == 0 || received < requests*float64(len(l.body)) {
		must(fmt.Errorf("%v failed requests:\n%s", s.cmd.Args, out))
	}
	return requests / microseconds * 1e6, tail / 1000
}

var loadGuests = []struct{ name, file string }{{"C", helloGuest}, {"JavaScript", jsGuest}}

func requestRates() (rows []row) {
	for _, guest := range loadGuests {
		for _, connections := range []int{1, 64} {
			rates, tails := load{connections: connections}.measure(ours(guest.file), peer(guest.file), peer(append(tunedPool, guest.file)...))
			label := fmt.Sprintf("%s, %s", guest.name, map[int]string{1: "1 connection", 64: "64 connections"}[connections])
			rows = append(rows,
				row{"Requests, " + label, "peer", "/s", rates[0], rates[1], atLeast(1)},
				row{"Requests, " + label, "peer, pool tuned", "/s", rates[0], rates[2], target{higherIsBetter: true}},
				row{"p99, " + label, "peer", "ms", tails[0], tails[1], atMost(1)})
		}
	}
	return rows
}

func reuseRates() []row {
	rates, _ := load{connections: 64}.measure(ours("--reuse=128", helloGuest), peer("--max-instance-reuse-count=128", helloGuest))
	return []row{{"Requests with `--reuse 128`, C, 64 connections", "peer, reusing 128 times", "/s", rates[0], rates[1], target{higherIsBetter: true}}}
}

func echoRates() (rows []row) {
	for _, size := range []struct {
		name  string
		bytes int
		least float64
	}{{"4 KiB", 4 << 10, 0.8}, {"1 MiB", 1 << 20, 0.5}} {
		text, random := bytes.Repeat([]byte("sixteen letters "), size.bytes/16), make([]byte, size.bytes)
		rand.Read(random)
		for i, body := range [][]byte{text, random} {
			rates, _ := load{connections: 8, body: body}.measure(ours(echoGuest), peer(echoGuest))
			label := fmt.Sprintf("Echo of %s, %s, 8 connections", size.name, [...]string{"text", "random"}[i])
			rows = append(rows, row{label, "peer", "/s", rates[0], rates[1], atLeast(size.least)})
		}
	}
	return rows
}

func composedEcho() []row {
	body := make([]byte, 10<<20)
	rand.Read(body)
	var echoes []func() float64
	for _, guest := range []string{composedGuest, echoGuest} {
		s := ours(guest).start()
		defer s.stop()
		s.await("/", "")
		echoes = append(echoes, func() float64 {
			start := time.Now()
			s.checkEcho(body)
			return millisecondsSince(start)
		})
	}
	got := alternate(5**rounds, echoes...)
	return []row{{"Echo of 10 MiB through a composed component", "our own plain one", "ms", got[0], got[1], atMost(2)}}
}
