#!/usr/bin/env bash
# Runs every test and check, after installing what they need. The last line is "N passed, N failed".
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/setup.sh

need_build_tools
if ! cargo fmt --version >/dev/null || ! cargo clippy --version >/dev/null; then
  echo "Installing rustfmt and clippy with rustup."
  rustup component add rustfmt clippy
fi

sources=$PWD
# The build and the check share one compilation.
export LOCALSURV_RUST_DIR="$sources/src/rust"
results="$sources/target/check"
rm -rf "$results"
mkdir -p "$results"
passed=0
failed=0

step() {
  echo "== $* (at $SECONDS s)"
  if "$@"; then passed=$((passed + 1)); else failed=$((failed + 1)) && echo "FAILED: $*"; fi
}

# The sum of the numbers in what a pattern matches in a file.
total() {
  { grep -soE "$1" "$2" || true; } | tr -dc '0-9\n' | awk '{ sum += $1 } END { print sum + 0 }'
}

# Starts a command whose output goes to a log of this name. `finish` waits for it, and shows the end of that log.
start() {
  local name=$1
  shift
  # Without job control, a background job ignores the interrupt that a test sends.
  set -m
  "$@" < /dev/null > "$results/$name.log" 2>&1 &
  echo $! > "$results/$name.pid"
  set +m
}

finish() {
  local status=0
  wait "$(cat "$results/$1.pid")" || status=$?
  grep -E '^(using|R version) ' "$results/$1.log" || true
  tail -n "$([ $status = 0 ] && echo 3 || echo 120)" "$results/$1.log"
  return $status
}
trap 'for job in $(jobs -p); do kill -- -"$job" 2> /dev/null || true; done' EXIT

# This and `lint` are short, and so yield to the two runs of the R tests.
rust_checks() {
  yield
  export CARGO_PROFILE_DEV_DEBUG=0 CARGO_INCREMENTAL=0
  cargo check --locked --workspace &&
    cargo clippy --locked --workspace --all-targets -- -D warnings &&
    cargo test --locked -p localsurv-core
}

build() (
  mkdir -p "$results/$1" && cd "$results/$1" && R_COMPILE_PKGS=0 R CMD build --no-manual "${@:2}" "$sources"
)

# The R tests and the examples run in here, and the vignettes ran in the build. A note on the R code fails too.
package_check() (
  cd "$results"
  NOT_CRAN=true R CMD check --no-manual --no-vignettes --no-build-vignettes whole/localsurv_*.tar.gz || return
  ! grep -E '^Status:.*WARNING|R code for possible problems.*NOTE' localsurv.Rcheck/00check.log
)

has_no_symlink() {
  ! { git ls-files --stage 2>/dev/null || true; } | grep '^120000'
}

# lintr needs the package that the check installs.
lint() {
  yield
  until grep -sq 'can be installed \.\.\. [A-Z]' "$results/localsurv.Rcheck/00check.log" || [ -e "$results/checked" ]; do
    sleep 2
  done
  R_LIBS="$results/localsurv.Rcheck:${R_LIBS:-}" Rscript -e '
    folders <- c("R", "bench", "data-raw", "inst", "tests", "tools", "vignettes")
    lints <- lapply(list.files(folders, "\\.R(md)?$", full.names = TRUE, recursive = TRUE), lintr::lint)
    for (own in Filter(length, lints)) print(own)
    quit(status = any(lengths(lints) > 0))'
}

# The crates compile while the rest is installed.
start crates compile_crates
need_commands pandoc:pandoc qpdf:qpdf
need_r_packages $(described_packages Imports) $(described_packages Suggests) lintr
step start_engines
if has micromamba; then
  step current_r
  step oldest_rust
fi
step finish crates

step has_no_symlink
step cmp Cargo.lock src/rust/Cargo.lock
step bash tools/test-configure.sh
step cargo fmt --all --check
# The R tests mostly use one core, so the two runs of them go side by side.
if has micromamba; then
  step build bare --no-build-vignettes
  start current bash tools/test-current.sh "$results"/bare/localsurv_*.tar.gz
fi
step build whole
start rust rust_checks
start lint lint
step package_check
touch "$results/checked"
step finish lint
step finish rust
if has micromamba; then
  step finish current
else
  echo "== Skipped, as micromamba is not installed: the oldest Rust, a current R with the frameworks, and actionlint."
fi

for log in "$results"/localsurv.Rcheck/tests/testthat.Rout* "$results/current.log"; do
  grep -sh '^\[ FAIL' "$log" | tail -n 1 || true
done | tee "$results/r.log"
passed=$((passed + $(total '[0-9]+ passed' "$results/rust.log") + $(total 'PASS [0-9]+' "$results/r.log")))
failed=$((failed + $(total '[0-9]+ failed' "$results/rust.log") + $(total 'FAIL [0-9]+' "$results/r.log")))
echo "$passed passed, $failed failed"
[ "$failed" = 0 ]
