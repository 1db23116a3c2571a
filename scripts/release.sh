#!/usr/bin/env bash
# Builds runner_VERSION_OS_ARCH.tar.gz for this machine and lists it in
# SHA256SUMS. cgo rules out cross-compiling, so run it once on each platform.
set -euo pipefail
if [[ ! ${1:-} =~ ^v[0-9]+\.[0-9]+\.[0-9]+(-[0-9A-Za-z.]+)?$ ]]; then
  echo "usage: $0 vMAJOR.MINOR.PATCH [OUTPUT_DIR]" >&2
  exit 2
fi
version=$1
root=$(cd "$(dirname "$0")/.." && pwd)
mkdir -p "${2:-$root/dist}"
out=$(cd "${2:-$root/dist}" && pwd)
cd "$root"

name="runner_${version#v}_$(go env GOOS)_$(go env GOARCH)"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
stage="$work/$name"
mkdir -p "$stage"/{completions,examples,licenses}

go build -trimpath -ldflags "-s -X $(go list -m)/internal/cli.version=$version" -o "$stage/runner" .
for shell in bash zsh fish; do
  "$stage/runner" completion "$shell" >"$stage/completions/runner.$shell"
done
cp -r README.md LICENSE docs "$stage"
cp -r examples/modules "$stage/examples"

# The binary contains these modules, so their licences go with it.
go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' . | sort -u | while read -r module dir; do
  find "$dir" -maxdepth 1 \( -iname '*licen[cs]e*' -o -iname 'notice*' \) -type f -exec cat {} + >"$stage/licenses/${module//\//_}.txt"
done

tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner --mtime=@0 -cf - "$name" | gzip -n >"$out/$name.tar.gz"
(cd "$out" && sha256sum runner_*.tar.gz >SHA256SUMS)
echo "$out/$name.tar.gz"
