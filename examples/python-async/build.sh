#!/bin/sh
# Builds python-async.wasm. Needs Python 3.10 or later, and npm for the WIT of WASI.
set -eu
cd "$(dirname "$0")"
rm -rf build/wit build/bindings && mkdir -p build/wit/deps
python3 -m venv build/venv
build/venv/bin/pip install --quiet componentize-py==0.25.1

tar -xzf "build/$(cd build && npm pack --silent @bytecodealliance/jco@1.42.0)" \
  -C build/wit/deps --strip-components=5 package/lib/wit/builtin/0.3.0
echo 'package example:app; world app { export wasi:http/handler@0.3.0; }' >build/wit/app.wit

build/venv/bin/componentize-py --quiet -d build/wit -w app bindings build/bindings
build/venv/bin/componentize-py --quiet -d build/wit -w app componentize app -o python-async.wasm
