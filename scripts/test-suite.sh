#!/usr/bin/env bash
# Installs what one of the larger test suites needs, and runs it.
#   patched     the end-to-end tests on the patched engine
#   toolchains  JavaScript, Python, Rust and Go guests, and the comparison with wasmtime serve
#   container   the image, the tutorial, arm64 and real mounts; needs root
#   fleet       a real OCI registry, Redis, PostgreSQL and sqlite3, and the Kubernetes manifests
#   release     the archive, go install from a clone of HEAD, and embedding
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"

suite=${1:-}
packages=(./internal/e2e)
case $suite in
patched)
  use_patched_engine
  tests=Test
  packages+=(./aot ./runner ./internal/wast)
  ;;
toolchains)
  need_peer
  need_debian linux-perf chromium
  need_toolchain_guests
  tests=TestToolchain
  packages+=(./internal/wast)
  ;;
container)
  need_debian qemu-user buildah curl
  need_toolchain_guests
  engine=$(scripts/build-engine.sh)
  for_arm=$(scripts/build-engine.sh arm64 dev)
  static_runner bin/runner-static amd64 "$engine"
  static_runner bin/runner-arm64 arm64 "$for_arm"
  need_rust
  tests=TestContainer
  ;;
fleet)
  need_debian docker-registry apache2-utils redis-server postgresql sqlite3
  need_toolchain_guests
  (cd examples/kubernetes && go test -count=1 .)
  tests=TestFleet
  ;;
release) tests=TestRelease ;;
*)
  echo "usage: $0 patched|toolchains|container|fleet|release [go test flags]" >&2
  exit 2
  ;;
esac
go test -tags "$suite" -run "^$tests" -count=1 -v "${@:2}" "${packages[@]}"
