#!/usr/bin/env bash
# Builds runner_VERSION_linux_ARCH.tar.gz, with a static binary on the patched
# engine, and lists it in SHA256SUMS. Set GOARCH for the other architecture.
set -euo pipefail
if [[ ! ${1:-} =~ ^v[0-9]+\.[0-9]+\.[0-9]+(-[0-9A-Za-z.]+)?$ ]]; then
  echo "usage: $0 vMAJOR.MINOR.PATCH [OUTPUT_DIR]" >&2
  exit 2
fi
version=$1
out=$(realpath -m "${2:-$(dirname "$0")/../dist}")
mkdir -p "$out"
# shellcheck source=scripts/tools.sh
source "$(dirname "$0")/tools.sh"

arch=$(go env GOARCH)
unset GOARCH
name="runner_${version#v}_linux_$arch"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
stage="$work/$name"
mkdir -p "$stage"/{completions,examples,licenses}

engine=$(scripts/build-engine.sh "$arch")
static_runner "$stage/runner" "$arch" "$engine" "$version"
emulator=()
if [[ $arch != "$(go env GOHOSTARCH)" ]]; then
  need_debian qemu-user
  emulator=("qemu-$(gnu_arch "$arch")")
fi
if ! "${emulator[@]}" "$stage/runner" --version | grep -q 'patched engine'; then
  echo "$name: the patched engine was not linked, so there is no archive" >&2
  exit 1
fi
for shell in bash zsh fish; do
  "${emulator[@]}" "$stage/runner" completion "$shell" >"$stage/completions/runner.$shell"
done
cp -r README.md LICENSE Dockerfile docs "$stage"
cp -r examples/modules "$stage/examples"

# The binary contains these modules, so their licences go with it.
go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' . | sort -u | while read -r module dir; do
  find "$dir" -maxdepth 1 \( -iname '*licen[cs]e*' -o -iname 'notice*' \) -type f -exec cat {} + >"$stage/licenses/${module//\//_}.txt"
done
cp "$engine/licenses.txt" "$stage/licenses/wasmtime-crates.txt"
cp /usr/share/common-licenses/LGPL-2.1 "$stage/licenses/glibc.txt"

tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner --mtime=@0 -cf - "$name" | gzip -n >"$out/$name.tar.gz"
(cd "$out" && sha256sum runner_*.tar.gz >SHA256SUMS)
echo "$out/$name.tar.gz"
