#!/bin/sh
# Builds rust.wasm, js.wasm and python.wasm in plugins/. Needs Rust with the wasm32-wasip2 target, Node.js 20 and Python 3.10 or later.
set -eu
cd "$(dirname "$0")"
rm -rf build/bindings && mkdir -p build

export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-build/target}"
cargo build --quiet --release --target wasm32-wasip2 --manifest-path rust/Cargo.toml
cp "$CARGO_TARGET_DIR/wasm32-wasip2/release/words.wasm" plugins/rust.wasm

npm install --prefix build --silent --no-audit --no-fund @bytecodealliance/jco@1.42.0 @bytecodealliance/componentize-js@0.23.0
build/node_modules/.bin/jco componentize js/plugin.js --wit plugin.wit --disable http fetch-event --out plugins/js.wasm

python3 -m venv build/venv
build/venv/bin/pip install --quiet componentize-py==0.25.1
# The bindings are for editors and mypy; componentize makes its own.
build/venv/bin/componentize-py --quiet -d plugin.wit -w plugin bindings build/bindings
build/venv/bin/componentize-py --quiet -d plugin.wit -w plugin componentize -p python app -o plugins/python.wasm
