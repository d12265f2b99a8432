#!/usr/bin/env bash
# Runs the core's tests for aarch64 in an emulator, which tries the NEON path, and compiles the crates against the
# newest R. It needs Debian on x86-64, and micromamba.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/setup.sh

need_commands qemu-aarch64:qemu-user aarch64-linux-gnu-gcc:gcc-aarch64-linux-gnu
[ -f /usr/aarch64-linux-gnu/lib/crt1.o ] || apt_install libc6-dev-arm64-cross
rust=$(oldest_rust)
newest=$(conda_folder newest r-base=4.6)
export PATH="$rust/bin:$PATH" CARGO_TARGET_DIR="$PWD/target/platforms"

CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc \
  CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="qemu-aarch64 -L /usr/aarch64-linux-gnu" CARGO_PROFILE_TEST_OPT_LEVEL=1 \
  cargo test --locked -p localsurv-core --lib --target aarch64-unknown-linux-gnu

"$newest/bin/R" --version | head -n 1
PATH="$newest/bin:$PATH" R_HOME=$("$newest/bin/R" RHOME) cargo check --locked --workspace
