#!/usr/bin/env bash
# Measures runner, built as for a release, beside
# `wasmtime serve` and wazero. Pass -write to update
# docs/performance.md, or -help for the other options.
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"
need_peer
need_debian wrk
need_go_tool github.com/tetratelabs/wazero/cmd/wazero@v1.12.0
need_toolchain_guests

engine=$(scripts/build-engine.sh)
static_runner bin/runner "$(go env GOHOSTARCH)" "$engine"
go run ./internal/benchmark "$@"
