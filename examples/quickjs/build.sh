#!/bin/sh
# Builds quickjs.wasm. Needs Node.js.
set -eu
cd "$(dirname "$0")"
rm -rf build/wit && mkdir -p build/wit
npm install --prefix build --silent --no-audit --no-fund @bytecodealliance/jco@1.42.0
cp -r build/node_modules/@bytecodealliance/jco/lib/wit/builtin/0.2.12 build/wit/deps
echo 'package example:app; world app { export wasi:http/incoming-handler@0.2.12; }' >build/wit/app.wit
build/node_modules/.bin/jco componentize app.js --backend qjs --wit build/wit --world-name app --out quickjs.wasm
