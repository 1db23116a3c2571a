package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

// chainedCalls measures the CPU time of a chained call, as the difference between a request that makes one and a
// request that makes none.
func chainedCalls() []row {
	manifest := filepath.Join(scratch(), "spin.toml")
	must(os.WriteFile(manifest, fmt.Appendf(nil, `spin_manifest_version = 2
application = { name = "chain" }
trigger.http = [{ route = "/...", component = "front" }, { route = { private = true }, component = "back" }]
component.front = { source = %q, allowed_outbound_hosts = ["http://back.spin.internal"] }
component.back = { source = %[1]q }`, get(filepath.Abs(probeGuest))), 0o644))
	s := ours(manifest).start()
	defer s.stop()
	const fetch = "/fetch?host=back.spin.internal&path=/hello"
	s.await(fetch, "status 200\nhello")
	got := compare(trial{s, load{connections: 64, path: fetch}}, trial{s, load{connections: 64, path: "/hello"}})
	added := got[0].cpu
	for i, plain := range got[1].cpu {
		added[i] -= plain
	}
	return []row{{"CPU time of a chained call, C", "our own request", "µs", added, got[1].cpu, atMost(1.2).inManual()}}
}

func staticFiles() []row {
	dir, content := scratch(), strings.Repeat("sixteen letters ", 4<<10/16)
	must(os.WriteFile(filepath.Join(dir, "page.txt"), []byte(content), 0o644))
	got := load{connections: 64, path: "/page.txt", want: content}.measure(ours("--static", dir+"::/"), launcher{get(os.Executable()), "serve", dir})
	return []row{{"Requests for a static file of 4 KiB", "Go's `http.FileServer`", "/s", got[0].rate, got[1].rate, atLeast(0.9)}}
}
