#!/bin/sh
# Builds api.wasm and tidy.wasm. Needs Rust with the wasm32-wasip1 target, and Python 3.10 or later.
set -eu
cd "$(dirname "$0")"

export CARGO_TARGET_DIR="${CARGO_TARGET_DIR:-build/target}"
cargo build --quiet --release --target wasm32-wasip1 --manifest-path api/Cargo.toml
cp "$CARGO_TARGET_DIR/wasm32-wasip1/release/guestbook.wasm" api.wasm

python3 -m venv build/venv
# shellcheck disable=SC1091 # It has only just been made.
. build/venv/bin/activate
pip install --quiet componentize-py==0.25.1 spin-sdk==5.0.0
componentize-py --quiet -w spin:up/http-trigger@4.1.0 componentize -p tidy app -o tidy.wasm
