#!/usr/bin/env bash
# Rebuilds the committed guests in examples/modules and testdata/guests from
# their C and Rust sources. Needs Debian, cargo and npm.
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"
need_c_toolchain
need_wasm_tools
need_rust

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# component OUT WORLD WASI_VERSION SOURCE...
component() {
  c_module "$work/core.wasm" "${@:2}"
  wasm-tools component new "$work/core.wasm" -o "$1"
}

# The versions differ on purpose: the host must link any 0.2.x.
component examples/modules/hello.wasm handler 0.2.12 examples/c/hello.c
component examples/modules/echo.wasm handler 0.2.0 examples/c/echo.c
component examples/modules/counter.wasm counter 0.2.12 examples/c/counter.c
component testdata/guests/probe.wasm probe 0.2.6 testdata/src/probe*.c
component testdata/guests/greedy.wasm probe 0.2.12 testdata/src/greedy.c
component testdata/guests/command.wasm command 0.2.12 testdata/src/command.c
c_module testdata/guests/core.wasm handler 0.2.3 testdata/src/libc_echo.c
wasm-tools strip --delete '^component-type' testdata/guests/core.wasm -o testdata/guests/core.wasm
wasi_clang testdata/src/tool.c -o testdata/guests/tool.wasm
chmod -x testdata/guests/{core,tool}.wasm
rust_guest testdata/guests/probe3.wasm testdata/src/rust/probe
services_wit build/wit-services
rust_guest testdata/guests/store.wasm testdata/src/rust/store
rust_guest testdata/guests/plugin.wasm testdata/src/rust/plugin

component "$work/middleware.wasm" middleware 0.2.0 testdata/src/middleware.c
wasm-tools compose "$work/middleware.wasm" -d examples/modules/echo.wasm -o testdata/guests/composed.wasm
