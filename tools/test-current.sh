#!/usr/bin/env bash
# Builds the package with the oldest Rust, and runs the R tests on a current R with the modelling frameworks. Also
# checks the GitHub workflow. All of these come from conda-forge. The argument is the package's tarball.
set -euo pipefail
tarball=$(realpath "$1")
cd "$(dirname "$0")/.."
source tools/setup.sh
unset LOCALSURV_RUST_DIR
# These engines are tested under the other R, and DuckDB only here.
unset LOCALSURV_TEST_POSTGRES LOCALSURV_TEST_SQLITE LOCALSURV_TEST_CHROMIUM

packages=$(printf 'r-%s ' $(described_packages Imports) $(described_packages Suggests) $(described_packages Enhances) |
  tr '[:upper:]' '[:lower:]' | sed -E 's/r-(graphics|grdevices|stats|utils|parallel|splines|survival|rpostgresql) //g')
current=$(conda_folder r r-base=4.5 'r-survival>=3.8' actionlint $packages)
rust=$(oldest_rust)
"$current/bin/actionlint" .github/workflows/*.yaml

work="$PWD/target/current"
rm -rf "$work/library"
mkdir -p "$work/library"
export PATH="$current/bin:$rust/bin:$PATH" R_LIBS="$work/library" R_LIBS_USER="$work/library" NOT_CRAN=true
LOCALSURV_TARGET_DIR="$work" CARGO_PROFILE_RELEASE_LTO=off \
  R CMD INSTALL --install-tests "$tarball"
# The longest tests depend on no other package's version, and run under the other R.
Rscript -e 'cat(R.version.string, "with survival", format(packageVersion("survival")), "\n")
  long <- "crossing|properties|saving|localcox(-wide|-small|-bands)?$|comparing|remaining|estimators|forecasts|bandwidth"
  testthat::test_package("localsurv", reporter = "check", filter = long, invert = TRUE)'
