#!/usr/bin/env bash
# Plays random episodes with the hostile guest for longer than the usual tests do.
# Needs Go and a C compiler. All of its traffic stays on loopback.
#
#   hostile.sh [TIME [FIRST_SEED]]    by default 15m, from a seed that follows from the clock
set -euo pipefail
cd "$(dirname "$0")/.."
go test ./internal/testing/hostile -count=1 -v -timeout=0 -hostile.time "${1:-15m}" -hostile.seed "${2:-$(date +%s)}"
