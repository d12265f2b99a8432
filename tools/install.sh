#!/usr/bin/env bash
# Installs localsurv and whatever it needs, and runs an analysis of real data.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/setup.sh

sources=$PWD
export LOCALSURV_RUST_DIR="$sources/src/rust"
built=$(mktemp -d)
trap 'rm -rf "$built"' EXIT

need_build_tools
# The rest is installed while the core compiles, which at times leaves a processor free.
compile_crates &
(
  yield
  need_commands pandoc:pandoc
  need_r_packages $(described_packages Imports) $(described_packages Suggests | grep -owE 'knitr|rmarkdown|KMsurv')
)
wait $!

# Only a built package has its vignettes.
(cd "$built" && R_COMPILE_PKGS=0 R CMD build --no-manual --no-resave-data "$sources" && R CMD INSTALL localsurv_*.tar.gz)
Rscript inst/examples/gbsg.R
