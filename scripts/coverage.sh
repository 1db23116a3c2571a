#!/usr/bin/env bash
# Runs the tests and prints each package's statement coverage. What the
# end-to-end tests make the real binary do counts too. Needs Go and a C compiler.
#
#   coverage.sh [GO_TEST_ARGUMENT...]    by default ./...
#
# It leaves the profile in build/coverage.txt, for go tool cover -html.
set -euo pipefail
cd "$(dirname "$0")/.."
counters=$(mktemp -d)
trap 'rm -rf "$counters"' EXIT
chmod 777 "$counters" # Some tests run the binary as another user.

# The figures that go test prints are left out: each says how much of the whole module one package's tests reach.
E2E_COVERDIR=$counters go test -vet=off -count=1 -coverpkg=./... "${@:-./...}" -args -test.gocoverdir="$counters" |
  sed -uE '/^(\t.*\t)?coverage: /d; s/\tcoverage: .*//'

mkdir -p build
go tool covdata textfmt -i="$counters" -o build/coverage.txt
# Each line after the first is FILE:RANGE STATEMENTS TIMES_RUN.
awk -v module="$(go list -m)/" '
  NR > 1 {
    package = substr($1, length(module) + 1)
    if (!sub(/\/[^\/]*$/, "", package)) package = "."
    statements[package] += $2
    if ($3) covered[package] += $2
  }
  END {
    for (package in statements) {
      if (statements[package]) printf "%-36s %5.1f%% of %d statements\n", package, 100 * covered[package] / statements[package], statements[package] | "sort"
    }
    close("sort")
  }' build/coverage.txt
