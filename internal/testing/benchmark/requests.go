package main

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"time"
)

const atItsBest = "peer at its best"

// peerFresh has the peer make an instance for each request, which under 0.3 it would not.
func peerFresh(guest string, options ...string) launcher {
	return peer(append(options, "--max-instance-reuse-count=1", guest)...)
}

// peerAtItsBest keeps pool memory resident and resets only the pages that were written, as runner does.
func peerAtItsBest(guest string, options ...string) launcher {
	return peerFresh(guest, append(options, "-Opooling-memory-keep-resident=2097152", "-Opooling-table-keep-resident=1048576", "-Opooling-pagemap-scan=auto")...)
}

// requestGoals are the targets for one guest at 64 connections, against the peer at its best.
type requestGoals struct{ rate, cpu, switches, apart target }

var (
	smallGuestGoals = requestGoals{atLeast(1).inManual(), atMost(0.9).inManual(), atMost(1), atLeast(1)}
	otherGoals      = requestGoals{rate: atLeast(1).inManual(), apart: atLeast(1)}
)

func (g requestGoals) withRate(ratio float64) requestGoals {
	g.rate.bound = ratio
	return g
}

func requestRates(name, guest string, goals requestGoals) func() []row {
	return func() []row {
		one := load{connections: 1}.measure(ours(guest), peerFresh(guest))
		many := load{connections: 64}.measure(ours(guest), peerAtItsBest(guest), peerFresh(guest))
		apart := load{connections: 64, apart: true}.measure(ours(guest), peerAtItsBest(guest))
		return []row{
			{"Requests, " + name, atItsBest, "/s", many[0].rate, many[1].rate, goals.rate},
			{"CPU time a request, " + name, atItsBest, "µs", many[0].cpu, many[1].cpu, goals.cpu},
			{"Context switches a request, " + name, atItsBest, "", many[0].switches, many[1].switches, goals.switches},
			{"Requests on one core, " + name, atItsBest, "/s", apart[0].rate, apart[1].rate, goals.apart},
			{"CPU time a request on one core, " + name, atItsBest, "µs", apart[0].cpu, apart[1].cpu, target{}},
			{"Requests, " + name, "peer", "/s", many[0].rate, many[2].rate, atLeast(1)},
			{"p99, " + name, "peer", "ms", many[0].tail, many[2].tail, atMost(1)},
			{"Requests on 1 connection, " + name, "peer", "/s", one[0].rate, one[1].rate, atLeast(1)},
			{"p99 on 1 connection, " + name, "peer", "ms", one[0].tail, one[1].tail, atMost(1)},
		}
	}
}

func warmSnapshotRates() []row {
	warm := func(guest string) launcher { return ours("--warm=/", "--warm-accept-random", guest) }
	python := load{connections: 64}.measure(warm(pythonGuest), peerAtItsBest(pythonGuest))
	handler := load{connections: 64}.measure(warm(goHandlerGuest), ours("--no-rewind", goHandlerGuest))
	return []row{
		{"Requests with `--warm`, Python", atItsBest, "/s", python[0].rate, python[1].rate, atLeast(12).inManual()},
		{"Requests with `--warm`, Go as a handler", "our own with `--no-rewind`", "/s", handler[0].rate, handler[1].rate, atLeast(4).inManual()},
	}
}

func reuseRates() []row {
	got := load{connections: 64}.measure(ours("--reuse=128", helloGuest), peer("--max-instance-reuse-count=128", helloGuest))
	return []row{{"Requests with `--reuse 128`, C", "peer, reusing", "/s", got[0].rate, got[1].rate, atLeast(0.85).inManual()}}
}

// installedRates compares the build that `go install` makes, on the bundled engine, with the release's.
func installedRates() (rows []row) {
	for _, guest := range []struct {
		name, file string
		least      float64
	}{{"JavaScript", jsGuest, 0.8}, {"Go through CGI", goGuest, 0.6}} {
		got := load{connections: 64}.measure(installed(guest.file), ours(guest.file))
		rows = append(rows, row{"Requests after `go install`, " + guest.name, "our release build", "/s", got[0].rate, got[1].rate, atLeast(guest.least).inManual()})
	}
	return rows
}

// besideACompile times a warm module while a lazy server compiles a large one, and while it does not.
func besideACompile() []row {
	tail := func(compiling bool) func() float64 {
		return func() float64 {
			s := ours("--lazy", "--no-cache", helloGuest, jsGuest).start()
			defer s.stop()
			s.await("/hello/", "Hello from")
			warm, compiled := trial{s, load{connections: 1, path: "/hello/"}}, make(chan struct{})
			warm.sample(warmUpSeconds, &figures{})
			if compiling {
				go func() {
					defer close(compiled)
					if response, err := client.Get(s.url + "/js/"); err == nil {
						_ = response.Body.Close()
					}
				}()
			}
			var got figures
			warm.sample(*seconds, &got)
			select {
			case <-compiled:
				must(errors.New("the compile ended before the sample did"))
			default:
			}
			return got.tail[0]
		}
	}
	got := alternate(*rounds, tail(true), tail(false))
	return []row{{"p99 of a warm module while a large one compiles", "our own, idle", "ms", got[0], got[1], atMost(3).inManual()}}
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
			got := load{connections: 8, body: body}.measure(ours(echoGuest), peer(echoGuest))
			label := fmt.Sprintf("Echo of %s, %s, 8 connections", size.name, [...]string{"text", "random"}[i])
			rows = append(rows, row{label, "peer", "/s", got[0].rate, got[1].rate, atLeast(size.least)})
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
