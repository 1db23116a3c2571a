package main

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// wrkScript reports what wrk's own summary rounds.
const wrkScript = `
local file = io.open(%q, "rb")
if file then wrk.method, wrk.body = "POST", file:read("*a") end
local keys = %d
if keys > 0 then request = function() return wrk.format(nil, "/" .. math.random(keys) .. %q) end end
function done(summary, latency)
  local e = summary.errors
  print("RESULT", summary.requests, summary.duration, summary.bytes, latency:percentile(99),
    e.connect + e.read + e.write + e.status + e.timeout)
end
`

// tunedPool has the peer keep pool memory resident, as runner does.
var tunedPool = []string{"-Opooling-memory-keep-resident=2097152", "-Opooling-table-keep-resident=1048576"}

// scannedPool adds the peer's experimental reset of only the pages that were written.
var scannedPool = append(slices.Clone(tunedPool), "-Opooling-pagemap-scan=auto")

// A load is what wrk sends to each of several servers in turn.
type load struct {
	connections int
	body        []byte // echoed; without one the guest greets
	// With keys, each request is for a random number up to that, followed by query.
	keys  int
	query string
}

// measure returns each server's requests a second and 99th percentile in ms.
func (l load) measure(launchers ...launcher) (rates, tails []samples) {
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
		l.sample(s, 1) // warms it up
		measurements = append(measurements, func() float64 {
			rate, tail := l.sample(s, *seconds)
			tails[i] = append(tails[i], tail)
			return rate
		})
	}
	return alternate(*rounds, measurements...), tails
}

func (l load) sample(s *server, seconds int) (rate, tail float64) {
	dir := scratch()
	defer os.RemoveAll(dir)
	script, bodyFile := filepath.Join(dir, "wrk.lua"), filepath.Join(dir, "body")
	must(os.WriteFile(script, fmt.Appendf(nil, wrkScript, bodyFile, l.keys, l.query), 0o644))
	if l.body != nil {
		must(os.WriteFile(bodyFile, l.body, 0o644))
	}
	out := output("wrk", "-t1", fmt.Sprint("-c", l.connections), fmt.Sprintf("-d%ds", seconds), "--timeout=10s", "-s", script, s.url)
	_, result, _ := strings.Cut(out, "RESULT")
	var requests, microseconds, received, failed float64
	get(fmt.Sscan(result, &requests, &microseconds, &received, &tail, &failed))
	if failed > 0 || requests == 0 || received < requests*float64(len(l.body)) {
		must(fmt.Errorf("%v failed requests:\n%s", s.cmd.Args, out))
	}
	return requests / microseconds * 1e6, tail / 1000
}

// peerFresh has the peer make an instance for each request, which under 0.3 it would not.
func peerFresh(guest string, options ...string) launcher {
	return peer(append(slices.Clone(options), "--max-instance-reuse-count=1", guest)...)
}

func requestRates(name, guest string, overTuned float64) func() []row {
	return func() []row {
		one, oneTails := load{connections: 1}.measure(ours(guest), peerFresh(guest))
		many, manyTails := load{connections: 64}.measure(ours(guest), peerFresh(guest), peerFresh(guest, tunedPool...), peerFresh(guest, scannedPool...))
		return []row{
			{"Requests, " + name + ", 1 connection", "peer", "/s", one[0], one[1], atLeast(1)},
			{"p99, " + name + ", 1 connection", "peer", "ms", oneTails[0], oneTails[1], atMost(1)},
			{"Requests, " + name + ", 64 connections", "peer", "/s", many[0], many[1], atLeast(1)},
			{"Requests, " + name + ", 64 connections", "peer, pool tuned", "/s", many[0], many[2], atLeast(overTuned)},
			{"Requests, " + name + ", 64 connections", "peer, tuned and scanning", "/s", many[0], many[3], target{higherIsBetter: true}},
			{"p99, " + name + ", 64 connections", "peer", "ms", manyTails[0], manyTails[1], atMost(1)},
		}
	}
}

func reuseRates() []row {
	rates, _ := load{connections: 64}.measure(ours("--reuse=128", helloGuest), peer("--max-instance-reuse-count=128", helloGuest))
	return []row{{"Requests with `--reuse 128`, C, 64 connections", "peer, reusing 128 times", "/s", rates[0], rates[1], atLeast(0.85)}}
}

// besideACompile times a warm module while a lazy server compiles a large one, and while it does not.
func besideACompile() []row {
	tail := func(compiling bool) func() float64 {
		return func() float64 {
			s := ours("--lazy", "--no-cache", helloGuest, jsGuest).start()
			defer s.stop()
			s.await("/hello/", "Hello from")
			warm, compiled := &server{cmd: s.cmd, url: s.url + "/hello/"}, make(chan struct{})
			load{connections: 1}.sample(warm, 1)
			if compiling {
				go func() {
					defer close(compiled)
					if response, err := client.Get(s.url + "/js/"); err == nil {
						_ = response.Body.Close()
					}
				}()
			}
			_, tail := load{connections: 1}.sample(warm, *seconds)
			select {
			case <-compiled:
				must(errors.New("the compile ended before the sample did"))
			default:
			}
			return tail
		}
	}
	got := alternate(*rounds, tail(true), tail(false))
	return []row{{"p99 of a warm module while a large one compiles", "our own, idle", "ms", got[0], got[1], atMost(3)}}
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
