package main

import (
	"encoding/json"
	"fmt"
)

const jsPlugin = "build/guests/add.wasm"

func pluginRows() []row {
	var calls map[string]samples
	must(json.Unmarshal([]byte(output(callsBinary, fmt.Sprint("-rounds=", 3**rounds))), &calls))
	starts := []func() float64{
		timedRun("42", runnerBinary, "run", "--invoke=add(40, 2)", jsPlugin),
		timedRun("42", "wasmtime", "run", "--invoke=add(40, 2)", jsPlugin),
	}
	alternate(2, starts...) // fills the caches
	got := alternate(5**rounds, starts...)
	const add, ask, cancelling = "A plugin call with two integers", "A plugin call that makes one host call", "wazero, with cancellation on"
	return []row{
		{add, cancelling, "ns", calls["component add"], calls["wazero add"], atMost(1).inManual()},
		{ask, cancelling, "ns", calls["component ask"], calls["wazero ask"], atMost(2).inManual()},
		{add + ", core module", cancelling, "ns", calls["core add"], calls["wazero add"], atMost(1)},
		{ask + ", core module", cancelling, "ns", calls["core ask"], calls["wazero ask"], atMost(2)},
		{add, "wasmtime-go's `Func.Call`", "ns", calls["component add"], calls["wasmtime-go add"], atMost(1)},
		{add, "wazero, with no timeout", "ns", calls["component add"], calls["bare wazero add"], target{}},
		{"A call from Go with 1 MiB there and back", "two plain copies", "ns", calls["echo"], calls["copies"], atMost(3)},
		{"Start to first result, JavaScript plugin, warm", "`wasmtime run --invoke`, its cache warm", "ms", got[0], got[1], atMost(0.25)},
	}
}
