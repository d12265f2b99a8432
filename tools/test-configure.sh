#!/usr/bin/env bash
# Runs configure among toolchains that only say their versions.
set -euo pipefail
sources=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/src/rust" "$work/system" "$work/.cargo/bin"
cp "$sources"/configure* "$work"
cp "$sources"/src/Makevars*.in "$work/src"
cp "$sources/src/rust/Cargo.toml" "$work/src/rust"
cd "$work"

# The versions of the system's Rust and of rustup's, and then the script.
run() {
  for tool in cargo rustc; do
    printf '#!/bin/sh\necho %s %s\n' $tool "$1" > system/$tool
    printf '#!/bin/sh\necho %s %s\n' $tool "$2" > .cargo/bin/$tool
  done
  chmod +x system/* .cargo/bin/*
  env -u CARGO_HOME HOME="$work" PATH="$work/system:/usr/bin:/bin" sh "$3" 2>&1
}

run 1.63.0 1.85.0 configure >/dev/null
grep -qF "$work/.cargo/bin:" src/Makevars
run 1.85.1 1.63.0 configure.win >/dev/null
grep -qF "$work/system:" src/Makevars.win
if refusal=$(run 1.63.0 1.84.1 configure); then exit 1; fi
[[ $refusal == *"is rustc 1.84.1"* ]]
