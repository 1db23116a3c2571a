#!/bin/sh
# Builds spin-python.wasm as the SDK's README does. Needs Python 3.10 or later.
set -eu
cd "$(dirname "$0")"
python3 -m venv build/venv
# shellcheck disable=SC1091 # It has only just been made.
. build/venv/bin/activate
pip install --quiet componentize-py==0.25.1 spin-sdk==5.0.0
componentize-py --quiet -w spin:up/http-trigger@4.1.0 componentize app -o spin-python.wasm
