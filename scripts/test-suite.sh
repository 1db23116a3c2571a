#!/usr/bin/env bash
# Installs and builds what one of the larger test suites needs, and runs it. With --prepare it does not run it.
#   patched     the usual tests on the patched engine, with each package's coverage
#   toolchains  JavaScript, Python, Rust and Go guests, and the comparison with wasmtime serve
#   container   images under runc and buildah, the tutorial, arm64 and real mounts; needs root
#   fleet       a real OCI registry, Redis, PostgreSQL and sqlite3, and the Kubernetes manifests
#   release     the archive, go install from a clone of HEAD, and embedding
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"

only_prepare=false
if [[ ${1:-} == --prepare ]]; then
  only_prepare=true
  shift
fi
suite=${1:-} flags=("${@:2}")

case $suite in
patched | release)
  engine=$(scripts/build-engine.sh)
  ;;
toolchains)
  need_toolchain_guests
  need_peer
  need_rust
  need_debian linux-perf chromium
  ;;
container)
  need_debian qemu-user buildah curl skopeo umoci runc docker-registry apache2-utils postgresql redis-server jq
  for_arm=$(scripts/build-engine.sh arm64 dev)
  # This one only answers a few requests under an emulator, and compiles much sooner without inlining.
  GOFLAGS="$(go env GOFLAGS) -gcflags=all=-l" static_runner bin/runner-arm64 arm64 "$for_arm"
  engine=$(scripts/build-engine.sh)
  static_runner bin/runner-static amd64 "$engine"
  need_toolchain_guests
  need_rust
  ;;
fleet)
  need_debian docker-registry apache2-utils redis-server postgresql sqlite3
  need_toolchain_guests
  ;;
*)
  echo "usage: $0 [--prepare] patched|toolchains|container|fleet|release [go test flags]" >&2
  exit 2
  ;;
esac
if $only_prepare; then exit; fi

# tagged_tests PREFIX PACKAGE [FLAG...] runs the tests whose names begin with PREFIX.
tagged_tests() { go test -vet=off -tags "$suite" -count=1 -v -timeout=30m -run "^$1" "${@:2}" "${flags[@]}"; }
# These tests compile whole interpreters, several at a time, so a wait may be long.
end_to_end() { tagged_tests "$1" ./internal/testing/e2e -patience=8m; }

case $suite in
patched)
  # The C linker is told to look in the engine's folder first. CGO_LDFLAGS would
  # do that too, but Go would then compile all that imports net a second time.
  linker=$(printf -- "-extld \"%s '-L%s'\"" "$(go env CC)" "$engine")
  E2E_PATCHED=1 E2E_LDFLAGS=$linker scripts/coverage.sh -ldflags="$linker" -timeout=30m "${flags[@]}" ./...
  ;;
toolchains)
  tagged_tests TestToolchain ./internal/testing/wast
  end_to_end TestToolchain
  ;;
container) end_to_end TestContainer ;;
fleet)
  (cd examples/kubernetes && go test -vet=off -count=1 .)
  end_to_end TestFleet
  ;;
release) end_to_end TestRelease ;;
esac
