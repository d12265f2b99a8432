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

# The R tests, the examples and the vignettes all run in here. A note on the R code fails too.
package_check() (
  cd "$results"
  R CMD build --no-manual "$sources" || return
  NOT_CRAN=true R CMD check --no-manual localsurv_*.tar.gz || return
  ! grep -E '^Status:.*WARNING|R code for possible problems.*NOTE' localsurv.Rcheck/00check.log
)

lint() {
  R_LIBS="$results/localsurv.Rcheck:${R_LIBS:-}" Rscript -e '
    lints <- lintr::lint_dir(pattern = "\\.R(md)?$")
    print(lints)
    quit(status = length(lints) > 0)'
}

step cargo fmt --all --check
step cargo check --locked --workspace
step cargo clippy --locked --workspace --all-targets -- -D warnings
step rust_tests
step package_check
step lint

grep -sh '^\[ FAIL' "$results"/localsurv.Rcheck/tests/testthat.Rout* | tail -n 1 | tee "$results/r.log" || true
passed=$((passed + $(total '[0-9]+ passed' "$results/rust.log") + $(total 'PASS [0-9]+' "$results/r.log")))
failed=$((failed + $(total '[0-9]+ failed' "$results/rust.log") + $(total 'FAIL [0-9]+' "$results/r.log")))
echo "$passed passed, $failed failed"
[ "$failed" = 0 ]
