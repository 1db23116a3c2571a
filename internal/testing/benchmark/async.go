package main

import (
	"bufio"
	"crypto/rand"
	"fmt"
)

// asyncRows measures guests on WASI 0.3.
func asyncRows() (rows []row) {
	body := make([]byte, 1<<20)
	rand.Read(body)
	got := load{connections: 8, body: body}.measure(ours(rustGuest), peerFresh(rustGuest))
	rows = append(rows, row{"Echo of 1 MiB, Rust on 0.3, 8 connections", "peer", "/s", got[0].rate, got[1].rate, atLeast(0.9)})
	return append(rows, streaming("Peak memory, streaming 1 GiB, Rust on 0.3", rustGuest),
		row{"2,000 idle event streams, Rust on 0.3", "the budget", "threads", alternate(min(*rounds, 3), idleStreamThreads)[0], samples{63}, atMost(1)})
}

func idleStreamThreads() float64 {
	const streams = 2000
	s := ours(fmt.Sprint("--max-concurrent=", streams), "--timeout=0", probe3Guest).start()
	defer s.stop()
	s.await("/hello", "hello")
	for range streams {
		response := get(client.Get(s.url + "/events?n=2&ms=3600000"))
		defer response.Body.Close()
		if first := get(bufio.NewReader(response.Body).ReadString('\n')); first != "data: 0\n" {
			must(fmt.Errorf("an event stream began with %q", first))
		}
	}
	return s.status("Threads")
}
