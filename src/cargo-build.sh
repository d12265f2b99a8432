#!/bin/sh
# Builds the Rust static library and leaves it in this folder. The argument, if any, is a target triple.
# LOCALSURV_TARGET_DIR names a folder in which to keep cargo's work between installations. That work serves only
# sources in one place, so LOCALSURV_RUST_DIR may name the folder that `rust` here is a copy of.
set -e

target_dir="${LOCALSURV_TARGET_DIR:-$PWD/rust/target}"

# Set here because a profile in a workspace member's manifest would be ignored.
# A panic must unwind: aborting would end the user's R session.
export CARGO_PROFILE_RELEASE_PANIC=unwind
# One unit takes the least work. Our own two crates come last and alone, and so are split below.
export CARGO_PROFILE_RELEASE_CODEGEN_UNITS=1

triple="$1"
set -- --release --locked --jobs 2 --lib --manifest-path "${LOCALSURV_RUST_DIR:-rust}/Cargo.toml" \
  --target-dir "$target_dir"
for crate in localsurv-core localsurv; do
  set -- "$@" --config "profile.release.package.$crate.codegen-units=8"
done
# faer is generic, and so is optimised as part of the core. Its kernels for other types than f64 never run.
for crate in faer gemm-f32 gemm-c32 gemm-c64 nano-gemm-f32 nano-gemm-c32 nano-gemm-c64; do
  set -- "$@" --config "profile.release.package.$crate.opt-level=0"
done
if [ -n "$triple" ]; then
  set -- "$@" --target "$triple"
fi
if [ "$(rustc --version | cut -d. -f2)" -ge 89 ]; then
  set -- "$@" --features avx512
fi
# A release tarball brings its crates along, and touches neither the network nor the home folder.
if [ -f rust/vendor.tar.xz ]; then
  tar -xJf rust/vendor.tar.xz -C rust
  export CARGO_HOME="$PWD/rust/vendor-home"
  set -- "$@" --offline --config 'source.crates-io.replace-with="vendored"' \
    --config 'source.vendored.directory="rust/vendor"'
fi

rustc --version
cargo build "$@"
cp "$target_dir/$triple/release/liblocalsurv.a" .
# Half of the library is the debugging data of Rust's standard library.
if [ "$(uname)" = Linux ]; then
  strip --strip-debug liblocalsurv.a 2>/dev/null || cp "$target_dir/$triple/release/liblocalsurv.a" .
fi
rm -rf rust/target rust/vendor rust/vendor-home
