#!/usr/bin/env bash
# Checks what can be checked of macOS on Linux: every package must vet and compile for darwin/arm64, and the tests of
# serving, watching and the cache must pass with the fallbacks that macOS gets. Needs Go, a C compiler and Python.
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"
# shellcheck source=scripts/test.sh
source scripts/test.sh

# CI names the packages, because a search for them could trip over the guests that it builds meanwhile.
packages=("${@:-./...}")
need_pip ziglang==0.15.2
zig=$(echo "$TOOLS"/python/lib/*/site-packages/ziglang/zig)
# Zig has only some of Apple's headers. The Prometheus client needs one more, for this one function.
mkdir -p "$TOOLS/macos/mach"
cat >"$TOOLS/macos/mach/mach_vm.h" <<'HEADER'
#include <mach/mach.h>
kern_return_t mach_vm_region(vm_map_t, mach_vm_address_t *, mach_vm_size_t *, vm_region_flavor_t, vm_region_info_t, mach_msg_type_number_t *, mach_port_t *);
HEADER
# Linking a program would take Apple's libraries, so this compiles each package and stops there.
for_macos() { quickly env CGO_ENABLED=1 GOOS=darwin GOARCH=arm64 CC="$zig cc -target aarch64-macos -I$TOOLS/macos" "$@"; }
for_macos go list -export "${packages[@]}" >/dev/null
for_macos go vet "${packages[@]}"

quickly go test -short -vet=off -tags portable ./internal/base/{fileset,hugepage} ./internal/develop/... ./internal/guest ./internal/native/{compiler,pages}
# These files have the end-to-end tests of serving, watching and the cache.
tests=$(sed -n 's/^func \(Test\w*\)(t .*/\1/p' internal/testing/e2e/{serve,static,rewind,reload,build,live_reload,cache,parts}_test.go | paste -sd '|')
quickly go test -short -vet=off -tags portable -run "^($tests)\$" ./internal/testing/e2e
