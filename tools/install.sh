#!/usr/bin/env bash
# Installs localsurv and whatever it needs, and runs an analysis of real data.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/setup.sh

need_build_tools
need_commands pandoc:pandoc
need_r_packages $(described_packages Suggests | grep -owE 'knitr|rmarkdown|KMsurv')

# Only a built package has its vignettes.
sources=$PWD
export LOCALSURV_RUST_DIR="$sources/src/rust"
built=$(mktemp -d)
trap 'rm -rf "$built"' EXIT
(cd "$built" && R CMD build --no-manual "$sources" && R CMD INSTALL localsurv_*.tar.gz)
Rscript inst/examples/gbsg.R
