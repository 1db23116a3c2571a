#!/usr/bin/env bash
# Runs the usual tests with -short, in a build that is quick to make. Needs Go and a C compiler.
#
#   test.sh [GO_TEST_ARGUMENT...]    by default ./...
#
# CI sources this file, so that its other steps find the same compiled packages in Go's cache.

# Inlining and debug information take much of the compiler's time. No test needs them.
quick_gcflags='-gcflags=all=-l -dwarf=false'

# quickly COMMAND... applies those flags to each go command that COMMAND starts.
# Go's tools also get more memory, which saves them time. The tests do not, because some measure theirs.
quickly() {
  GOFLAGS="$(go env GOFLAGS) '$quick_gcflags' '-toolexec=env GOGC=400 GOMEMLIMIT=2GiB'" "$@"
}

if [[ ${BASH_SOURCE[0]} == "$0" ]]; then
  set -euo pipefail
  cd "$(dirname "$0")/.."
  # Many test binaries contain wasmtime, which gold links sooner than the default linker does.
  linker=()
  read -ra cc <<<"$(go env CC)"
  if "${cc[@]}" -fuse-ld=gold -Wl,--version >/dev/null 2>&1; then linker=(-ldflags=-extldflags=-fuse-ld=gold); fi
  quickly go test -short -vet=off "${linker[@]}" "${@:-./...}"
fi
