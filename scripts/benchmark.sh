#!/usr/bin/env bash
# Measures runner, built as for a release, beside
# `wasmtime serve` and wazero. Pass -write to update
# docs/performance.md, or -help for the other options.
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"
need_peer
need_debian wrk util-linux sqlite3 postgresql buildah docker-registry skopeo umoci
need_go_tool github.com/tetratelabs/wazero/cmd/wazero@v1.12.0
need_toolchain_guests
need_jco
[[ build/guests/add.wasm -nt testdata/src/add.js ]] ||
  jco componentize testdata/src/add.js --wit testdata/src/add.wit --disable http fetch-event --out build/guests/add.wasm >&2
need_c_toolchain
need_wasm_tools
need_rust
c_module build/flushing-core.wasm handler 0.2.12 internal/testing/benchmark/testdata/flushing.c
wasm-tools component new build/flushing-core.wasm -o build/guests/flushing-c.wasm
rust_guest build/guests/flushing-rust.wasm internal/testing/benchmark/testdata/flushing

engine=$(scripts/build-engine.sh)
static_runner bin/runner "$(go env GOHOSTARCH)" "$engine"
CGO_LDFLAGS='' go build -o bin/runner-installed .
(cd internal/testing/benchmark/calls && CGO_LDFLAGS=-L$engine go build -o "$ROOT/bin/calls" .)
go run ./internal/testing/benchmark "$@"
