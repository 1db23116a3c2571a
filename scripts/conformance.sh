#!/usr/bin/env bash
# Runs every .wast file below the given folders through runner's linker, prints
# each failure, and counts by file. Needs Go and a C compiler.
set -euo pipefail
if (($# == 0)); then
  echo "usage: $0 DIR..." >&2
  exit 2
fi
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
go build -C "$(dirname "$0")/.." -o "$work/conformance" ./internal/testing/conformance
"$work/conformance" "$@"
