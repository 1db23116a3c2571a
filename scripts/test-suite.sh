#!/usr/bin/env bash
# Installs what one of the larger test suites needs, and runs it.
#   toolchains  JavaScript, Python, Rust and Go guests, and the comparison with wasmtime serve
#   container   the Dockerfile's steps; needs root, for a second user and mounts
#   fleet       a real OCI registry, and the Kubernetes manifests
#   release     the archive, go install from a clone of HEAD, and embedding
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"

suite=${1:-}
packages=(./internal/e2e)
case $suite in
toolchains)
  need_peer
  need_toolchain_guests
  tests=TestToolchain
  packages+=(./internal/wast)
  ;;
container)
  need_debian qemu-user
  tests=TestContainer
  ;;
fleet)
  need_debian docker-registry apache2-utils
  need_toolchain_guests
  (cd examples/kubernetes && go test -count=1 .)
  tests=TestFleet
  ;;
release) tests=TestRelease ;;
*)
  echo "usage: $0 toolchains|container|fleet|release [go test flags]" >&2
  exit 2
  ;;
esac
go test -tags "$suite" -run "^$tests" -count=1 -v "${@:2}" "${packages[@]}"
