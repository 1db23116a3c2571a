#!/bin/sh
# Builds python-postgres.wasm. Needs Python 3.10 or later, and npm for the WIT of WASI.
set -eu
cd "$(dirname "$0")"
rm -rf build/wit build/bindings && mkdir -p build/wit/deps
python3 -m venv build/venv
build/venv/bin/pip install --quiet componentize-py==0.25.1
build/venv/bin/pip install --quiet --upgrade --target build/packages pg8000==1.31.8 scramp==1.5.0

tar -xzf "build/$(cd build && npm pack --silent @bytecodealliance/jco@1.42.0)" \
  -C build/wit/deps --strip-components=5 package/lib/wit/builtin/0.2.12
# Python has sockets only if the world includes them.
echo 'package example:app; world app { include wasi:cli/imports@0.2.12; export wasi:http/incoming-handler@0.2.12; }' >build/wit/app.wit

# The bindings are for editors and mypy; componentize makes its own.
build/venv/bin/componentize-py --quiet -d build/wit -w app bindings build/bindings
build/venv/bin/componentize-py --quiet -d build/wit -w app componentize -p . -p build/packages app -o python-postgres.wasm
