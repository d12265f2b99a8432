#!/usr/bin/env bash
# Builds the release tarball in the package's root. It holds its Rust crates, and so installs without a network.
set -euo pipefail
cd "$(dirname "$0")/.."
source tools/setup.sh

need_build_tools
need_r_packages $(described_packages Imports)
need_commands pandoc:pandoc
need_r_packages knitr rmarkdown KMsurv

sources=$PWD
staging=$(mktemp -d)
trap 'rm -rf "$staging"' EXIT
mkdir "$staging/localsurv"
git ls-files -z | tar --null -T - -cf - | tar -xf - -C "$staging/localsurv"

cd "$staging/localsurv"
cargo vendor --locked --quiet src/rust/vendor >/dev/null
Rscript tools/authors.R src/rust/vendor > inst/AUTHORS
tar -cf - -C src/rust vendor | xz -9 > src/rust/vendor.tar.xz
rm -rf src/rust/vendor
cp inst/AUTHORS "$sources/inst/AUTHORS"

cd "$sources"
R CMD build --no-manual "$staging/localsurv"
