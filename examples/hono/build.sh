#!/bin/sh
# Builds hono.wasm. Needs Node.js 20 or later.
set -eu
cd "$(dirname "$0")"
npm install --silent --no-audit --no-fund --no-package-lock
npx tsc --noEmit --strict --skipLibCheck --target es2022 --module nodenext --lib es2022,webworker app.ts

# The JavaScript engine exports WASI 0.2.10, so the world has to name that version.
rm -rf build && mkdir -p build/wit/deps
for package in node_modules/@bytecodealliance/jco/lib/wit/builtin/0.2.12/*; do
  sed -e 's/@0\.2\.12/@0.2.10/g' -e '/@since(/d' -e '/@deprecated(/d' "$package/package.wit" >"build/wit/deps/${package##*/}.wit"
done
echo 'package example:app; world app { export wasi:http/incoming-handler@0.2.10; }' >build/wit/app.wit

npx esbuild app.ts --bundle --format=esm --log-level=warning --outfile=build/app.js
npx jco componentize build/app.js --wit build/wit --out hono.wasm
