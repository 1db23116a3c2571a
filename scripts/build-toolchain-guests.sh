#!/usr/bin/env bash
# Builds the guests that are too large to commit, or that contain other
# projects' code, into build/guests. Needs Debian, cargo, npm and Python.
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"
# shellcheck source=scripts/test.sh
source scripts/test.sh
need_c_toolchain
need_jco
need_rust
need_wasm_tools

out=build/guests
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$out"

quickly go build -o "$work/runner" .
build_example() (cd "examples/$1" && "$work/runner" build >&2)

build_example hono
mv examples/hono/modules/app.wasm "$out/hono.wasm"
examples/python/build.sh
mv examples/python/python.wasm "$out"
examples/python/build/venv/bin/componentize-py --quiet -d examples/python/build/wit -w app \
  componentize -p testdata/src -p examples/python nested -o "$out/nested.wasm"
examples/python-async/build.sh
examples/quickjs/build.sh
build_example spin-python
mv examples/spin-python/modules/app.wasm "$out/spin-python.wasm"
spin_python() {
  VIRTUAL_ENV=$PWD/examples/spin-python/.venv examples/spin-python/.venv/bin/componentize-py --quiet -w spin:up/http-trigger@4.1.0 \
    componentize -p testdata/src "$1" -o "$out/$2.wasm"
}
spin_python notes spin-notes-python
spin_python postgres_notes spin-postgres-python
build_example shop
for module in api report; do mv "examples/shop/modules/$module.wasm" "$out/shop-$module.wasm"; done
examples/python-postgres/build.sh
mv examples/python-postgres/python-postgres.wasm "$out"
mv examples/python-async/python-async.wasm examples/quickjs/quickjs.wasm "$out"
examples/plugins/build.sh
for language in rust js python; do mv "examples/plugins/plugins/$language.wasm" "$out/plugin-$language.wasm"; done
# Spin's SDK has many dependencies, which compile much sooner unoptimised. No benchmark measures a guest that uses it.
CARGO_PROFILE_RELEASE_OPT_LEVEL=0 build_example spin-app
cp examples/spin-app/api/target/wasm32-wasip1/release/guestbook.wasm "$out/spin-app-api.wasm"
mv examples/spin-app/tidy/app.wasm "$out/spin-app-tidy.wasm"
GOOS=wasip1 GOARCH=wasm go build -o "$out/go.wasm" ./examples/go
GOOS=wasip1 GOARCH=wasm go build -buildmode=c-shared -o "$out/go-handler.wasm" ./examples/go-handler

rust_guest "$out/rust.wasm" examples/rust
rust_guest "$out/axum.wasm" examples/axum
postgres_wit build/wit-postgres
rust_guest "$out/postgres.wasm" testdata/src/rust/postgres
for guest in spin spin-6 spin-counter spin-notes spin-postgres; do
  CARGO_PROFILE_RELEASE_OPT_LEVEL=0 rust_guest "$out/$guest.wasm" "testdata/src/rust/$guest"
done
wit=build/wit-0.3
rm -rf "$wit"
wasi_wit "$wit" 0.3.2 # Composing takes the very version of the probe's crate.
echo 'package runner:all; world all { include wasi:http/service@0.3.2; include wasi:cli/imports@0.3.2; }' >"$wit/all.wit"
rust_guest "$work/middleware.wasm" testdata/src/rust/middleware
CARGO_PROFILE_RELEASE_DEBUG=line-tables-only CARGO_PROFILE_RELEASE_STRIP=false rust_guest "$out/probe3-debug.wasm" testdata/src/rust/probe
clang --target=wasm32-wasi -O0 -g testdata/src/tool.c -o "$out/tool-debug.wasm" # Optimising would run wasm-opt, which spoils the DWARF.
wasm-tools compose "$work/middleware.wasm" -d testdata/guests/probe3.wasm -o "$out/composed3.wasm"

# Apps share their engine only if they have the same world.
jco componentize testdata/src/probe.js --wit examples/hono/app.wit --out "$out/js.wasm"

c_module "$work/libc.wasm" handler 0.2.3 testdata/src/libc_echo.c
jco new "$work/libc.wasm" --wasi-reactor -o "$out/libc-echo.wasm"
c_module "$work/query.wasm" query 0.2.12 testdata/src/query.c
wasm-tools component new "$work/query.wasm" -o "$out/query.wasm"
jco new testdata/guests/tool.wasm --wasi-command -o "$out/tool-component.wasm"

# These import every function in the WIT of every supported interface.
wasm-tools component embed --dummy-names legacy --async-callback "$wit" | wasm-tools component new -o "$out/every-import3.wasm"
guest_wit "$work/all" 0.2.12
sed -n '/^package/p; /^world probe/,/^}/p' testdata/src/worlds.wit >"$work/all/worlds.wit"
jco embed --dummy --wit "$work/all" -o "$work/all.wasm"
jco new "$work/all.wasm" -o "$out/every-import.wasm"
