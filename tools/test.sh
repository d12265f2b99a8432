#!/usr/bin/env bash
# Runs every test and check, after installing what they need. The last line is "N passed, N failed".
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/setup.sh

need_build_tools
need_commands pandoc:pandoc qpdf:qpdf
need_r_packages $(described_packages Suggests) lintr
if ! cargo fmt --version >/dev/null || ! cargo clippy --version >/dev/null; then
  echo "Installing rustfmt and clippy with rustup."
  rustup component add rustfmt clippy
fi

sources=$PWD
results="$sources/target/check"
rm -rf "$results"
mkdir -p "$results"
passed=0
failed=0

step() {
  echo "== $*"
  if "$@"; then passed=$((passed + 1)); else failed=$((failed + 1)) && echo "FAILED: $*"; fi
}

# The sum of the numbers in what a pattern matches in a file.
total() {
  { grep -soE "$1" "$2" || true; } | tr -dc '0-9\n' | awk '{ sum += $1 } END { print sum + 0 }'
}

rust_tests() {
  cargo test --locked -p localsurv-core 2>&1 | tee "$results/rust.log" | tail -n 60
}

build() (
  cd "$results" && R CMD build --no-manual "$sources"
)

# The R tests, the examples and the vignettes all run in here. A note on the R code fails too.
package_check() (
  cd "$results"
  NOT_CRAN=true R CMD check --no-manual localsurv_*.tar.gz || return
  ! grep -E '^Status:.*WARNING|R code for possible problems.*NOTE' localsurv.Rcheck/00check.log
)

current_check() {
  local status=0
  wait "$1" || status=$?
  grep -E '^(using|R version) ' "$results/current.log" || true
  tail -n "$([ $status = 0 ] && echo 1 || echo 80)" "$results/current.log"
  return $status
}

has_no_symlink() {
  ! { git ls-files --stage 2>/dev/null || true; } | grep '^120000'
}

lint() {
  R_LIBS="$results/localsurv.Rcheck:${R_LIBS:-}" Rscript -e '
    lints <- lintr::lint_dir(pattern = "\\.R(md)?$")
    print(lints)
    quit(status = length(lints) > 0)'
}

step has_no_symlink
step cmp Cargo.lock src/rust/Cargo.lock
step bash tools/test-configure.sh
step cargo fmt --all --check
step build
# The two runs of the R tests mostly use one core each, so they go side by side.
if has micromamba; then
  # Without job control, a background job ignores the interrupt that a test sends.
  set -m
  bash tools/test-current.sh "$results"/localsurv_*.tar.gz < /dev/null > "$results/current.log" 2>&1 &
  current=$!
  set +m
  trap 'kill -- -$current 2> /dev/null || true' EXIT
fi
step package_check
step cargo check --locked --workspace
step cargo clippy --locked --workspace --all-targets -- -D warnings
step rust_tests
step lint
if has micromamba; then
  step current_check "$current"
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
