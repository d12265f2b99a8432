#!/usr/bin/env bash
# Runs the R tests on a current R with the modelling frameworks, checks the tarball's crates with the oldest Rust, and
# checks the GitHub workflow. All of these come from conda-forge. The argument is the package's tarball.
set -euo pipefail
tarball=$(realpath "$1")
cd "$(dirname "$0")/.."
source tools/setup.sh
# These engines are tested under the other R, and DuckDB only here.
unset LOCALSURV_TEST_POSTGRES LOCALSURV_TEST_SQLITE LOCALSURV_TEST_CHROMIUM

current=$(current_r)
rust=$(oldest_rust)
"$current/bin/actionlint" .github/workflows/*.yaml

work="$PWD/target/current"
rm -rf "$work"
mkdir -p "$work/library"
export PATH="$current/bin:$PATH" R_LIBS="$work/library" R_LIBS_USER="$work/library" NOT_CRAN=true
# Idle threads of the BLAS spin, and would slow the other tests.
export OPENBLAS_NUM_THREADS=1

tar -xzf "$tarball" -C "$work"
PATH="$rust/bin:$PATH" CARGO_TARGET_DIR="$PWD/target/oldest" \
  cargo check --locked --quiet --manifest-path "$work/localsurv/src/rust/Cargo.toml"

# Only the binding depends on R's version, so a copy of the other R's build spares compiling the core again.
[ ! -d target/release ] || cp -a target/release "$work"
LOCALSURV_TARGET_DIR="$work" LOCALSURV_RUST_DIR="$PWD/src/rust" R CMD INSTALL --install-tests "$tarball"
# The longest tests depend on no other package's version, and run under the other R.
Rscript -e 'cat(R.version.string, "with survival", format(packageVersion("survival")), "\n")
  long <- "crossing|properties|saving|localcox(-wide|-small|-bands)?$|comparing|remaining|estimators|forecasts|bandwidth"
  testthat::test_package("localsurv", reporter = "check", filter = long, invert = TRUE)'
