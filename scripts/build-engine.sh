#!/usr/bin/env bash
# Builds the patched wasmtime that engine/ pins, unless it has been built, and
# prints its folder. To link it:
#
#   CGO_LDFLAGS=-L$(scripts/build-engine.sh) go build
#
#   build-engine.sh [amd64|arm64 [release|dev]]
#   build-engine.sh --pin    after a change to engine/Cargo.toml
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"

# Cargo's lock file names the registry, so the one in the repository has a placeholder there.
if [[ ${1:-} == --pin ]]; then
  cargo generate-lockfile --manifest-path engine/Cargo.toml
  sed 's/^source = .*/source = "CRATES"/' engine/Cargo.lock >engine/Cargo.lock.in
  rm engine/Cargo.lock
  exit
fi

arch=${1:-$(go env GOHOSTARCH)} profile=${2:-release}
if [[ ! "$arch $profile" =~ ^(amd64|arm64)\ (release|dev)$ ]]; then
  echo "usage: $0 [amd64|arm64 [release|dev]] | --pin" >&2
  exit 2
fi
sources=(engine/Cargo.toml engine/Cargo.lock.in engine/src/lib.rs)
out=$TOOLS/engine/$arch-$profile-$(cat "${sources[@]}" | sha256sum | cut -c1-12)

build() {
  command -v cmake >/dev/null || need_debian cmake
  local work=$TOOLS/engine/build-$arch target
  target=$(rustc --print host-tuple)
  if [[ $arch != "$(go env GOHOSTARCH)" ]]; then
    need_cross_tools "$arch"
    target=$(gnu_arch "$arch")-unknown-linux-gnu
  fi
  mkdir -p "$work/src" "$out"
  cp engine/Cargo.toml "$work"
  cp engine/src/lib.rs "$work/src"
  cd "$work"
  rm -f Cargo.lock && cargo generate-lockfile --quiet
  local registry
  registry=$(grep -m1 '^source = ' Cargo.lock)
  sed "s|^source = .*|$registry|" "$ROOT/engine/Cargo.lock.in" >Cargo.lock
  cargo fetch --quiet --locked

  RUSTFLAGS="--remap-path-prefix=$(crate_sources)=crates" \
    cargo build --quiet --locked --profile "$profile" --target "$target" --target-dir target
  cargo tree --quiet --locked --target "$target" --edges normal,no-proc-macro --prefix none --format '{p} {l}' |
    sed 's/ (\*)$//' | sort -u | grep -v '^runner-engine ' | while read -r crate version licence; do
    printf '\n=== %s %s: %s\n\n' "$crate" "$version" "$licence"
    find "$(crate_sources)/$crate-${version#v}" -maxdepth 1 -type f \( -iname '*licen[cs]e*' -o -iname 'notice*' \) -exec cat {} +
  done >"$out/licenses.txt"
  # It must be one object file, so that linking any of it overrides the weak stand-ins. LTO sees to that.
  local built=target/$target/${profile/dev/debug}/libwasmtime.a
  if [[ $profile == dev ]]; then
    local binutils
    binutils=$(gnu_arch "$arch")-linux-gnu
    "$binutils-ld" --relocatable --whole-archive "$built" -o engine.o
    "$binutils-objcopy" --remove-section='.llvm*' engine.o # Debian's ar cannot read this bitcode.
    rm "$built"
    "$binutils-ar" rcs "$built" engine.o
  fi
  mv "$built" "$out"
}

# A second caller waits for the first.
mkdir -p "$TOOLS/engine"
exec 9>"$TOOLS/engine/$arch.lock"
flock 9
[[ -e $out/libwasmtime.a ]] || build >&2
echo "$out"
