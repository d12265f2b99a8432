# Functions that install what this machine lacks, and say so first. The other scripts source this file.

PATH="$PATH:$HOME/.cargo/bin"
# Keeps cargo's work between installations.
export LOCALSURV_TARGET_DIR="$PWD/target"
if [ "$(locale charmap 2>/dev/null)" != UTF-8 ]; then
  export LC_ALL=C.UTF-8
fi

has() {
  command -v "$1" >/dev/null 2>&1
}

apt_install() {
  local as_root=()
  [ "$(id -u)" = 0 ] || as_root=(sudo)
  echo "Installing with apt: $*"
  ${as_root[@]+"${as_root[@]}"} sh -c 'apt-get update -qq &&
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null' apt "$@"
}

# Each argument is a command and the Debian package that has it, as in Rscript:r-base-dev.
need_commands() {
  local pair missing=()
  for pair in "$@"; do
    has "${pair%:*}" || missing+=("${pair#*:}")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  if ! has apt-get; then
    echo "Please install ${missing[*]}, under your system's names for them, and run this again." >&2
    echo "R is at https://cran.r-project.org." >&2
    return 1
  fi
  apt_install "${missing[@]}"
}

need_rust() {
  local needed
  needed=$(sed -n 's/^rust-version = "1\.\(.*\)"/\1/p' src/rust/Cargo.toml)
  if has cargo && [ "$(rustc --version | cut -d. -f2)" -ge "$needed" ]; then
    return 0
  fi
  echo "Installing Rust with rustup, because localsurv needs 1.$needed or newer."
  if has rustup; then
    rustup toolchain install stable
  else
    need_commands curl:curl
    curl --proto '=https' --tlsv1.2 -sSf https://sh.rustup.rs | sh -s -- -y
  fi
  export PATH="$HOME/.cargo/bin:$PATH" RUSTUP_TOOLCHAIN=stable
}

missing_r_packages() {
  Rscript -e 'cat(Filter(function(name) !nzchar(system.file(package = name)), commandArgs(TRUE)))' "$@"
}

# The packages that a field of DESCRIPTION names.
described_packages() {
  Rscript -e 'cat(gsub("\\([^)]*\\)|,|\\s+", " ", read.dcf("DESCRIPTION", commandArgs(TRUE))))' "$1"
}

need_r_packages() {
  local missing
  # Without a library that this user can write to, nothing could be installed.
  Rscript -e 'if (file.access(.libPaths()[1], 2) != 0) invisible(dir.create(Sys.getenv("R_LIBS_USER"), recursive = TRUE))'
  missing=$(missing_r_packages "$@")
  if [ -n "$missing" ] && has apt-get; then
    apt_install $(printf 'r-cran-%s ' $missing | tr '[:upper:]' '[:lower:]') || true
    missing=$(missing_r_packages "$@")
  fi
  if [ -n "$missing" ]; then
    echo "Installing from CRAN: $missing"
    Rscript -e 'install.packages(commandArgs(TRUE), repos = "https://cloud.r-project.org")' $missing
    [ -z "$(missing_r_packages "$@")" ]
  fi
}

need_build_tools() {
  need_commands Rscript:r-base-core make:make cc:gcc xz:xz-utils
  need_rust
}

# Lets other work go first, for the rest of this subshell.
yield() {
  renice -n 10 -p $BASHPID > /dev/null || true
}

# Installs packages of conda-forge into a folder of their own under target/, unless they are there, and prints it.
conda_folder() {
  local folder="$PWD/target/conda-$1"
  shift
  if [ "$(cat "$folder/.installed" 2>/dev/null)" != "$*" ]; then
    echo "Installing with micromamba: $*" >&2
    micromamba create --yes --quiet --prefix "$folder" --channel conda-forge "$@" >&2 || return
    echo "$*" > "$folder/.installed"
  fi
  echo "$folder"
}

# Names SQLite, a headless Chromium and a new PostgreSQL to the tests. The server has only a Unix socket, in a temporary
# folder, and ends with the script that calls this.
start_engines() {
  local programs folder as_owner=()
  local needed=(sqlite3:sqlite3)
  has chromium || has google-chrome || needed+=(chromium-headless-shell:chromium-headless-shell)
  postgres_programs >/dev/null || needed+=(initdb:postgresql)
  need_commands "${needed[@]}" && programs=$(postgres_programs) || return
  folder=$(mktemp -d /tmp/localsurv-postgres.XXXXXX)
  # PostgreSQL refuses to run as root.
  if [ "$(id -u)" = 0 ]; then
    chown nobody "$folder"
    as_owner=(setpriv --reuid=nobody --regid="$(id -g nobody)" --clear-groups)
  fi
  (
    cd "$folder"
    ${as_owner[@]+"${as_owner[@]}"} "$programs/initdb" --no-sync --auth=trust --username=tests --encoding=UTF8 \
      --no-locale data >/dev/null
    local script=$$
    ${as_owner[@]+"${as_owner[@]}"} "$programs/postgres" -D data -k "$folder" -c listen_addresses= -c fsync=off &
    while kill -0 $script; do sleep 2; done
    kill -INT $! && wait $!
    rm -rf "$folder"
  ) </dev/null >/dev/null 2>&1 &
  for _ in $(seq 120); do
    "$programs/pg_isready" --quiet --host="$folder" --username=tests --dbname=postgres && break
    sleep 0.5
  done
  "$programs/pg_isready" --host="$folder" --username=tests --dbname=postgres || return
  export LOCALSURV_TEST_POSTGRES=$folder LOCALSURV_TEST_SQLITE=sqlite3
  LOCALSURV_TEST_CHROMIUM=$(command -v chromium-headless-shell || command -v chromium || command -v google-chrome)
  export LOCALSURV_TEST_CHROMIUM
}

# The folder of PostgreSQL's server. Debian keeps it off the path.
postgres_programs() {
  local found
  found=$(ls /usr/lib/postgresql/*/bin/initdb 2>/dev/null | tail -n 1 | grep . || command -v initdb) || return
  dirname "$(realpath "$found")"
}

# The oldest Rust that builds the package, with its standard library for aarch64.
oldest_rust() {
  local version
  version=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' src/rust/Cargo.toml)
  conda_folder rust "rust=$version" "rust-std-aarch64-unknown-linux-gnu=$version"
}

# A current R, with all the packages that localsurv serves, and actionlint.
current_r() {
  local packages
  packages=$(printf 'r-%s ' $(described_packages Imports) $(described_packages Suggests) $(described_packages Enhances) |
    tr '[:upper:]' '[:lower:]' | sed -E 's/r-(graphics|grdevices|stats|utils|parallel|splines|survival|rpostgresql) //g')
  conda_folder r r-base=4.5 'r-survival>=3.8' actionlint $packages
}

# Compiles the crates ahead of an installation, which then finds that work done.
compile_crates() (
  local sources=$PWD scratch
  scratch=$(mktemp -d)
  trap 'rm -rf "$scratch"' EXIT
  cd "$scratch" && LOCALSURV_RUST_DIR="$sources/src/rust" R CMD sh "$sources/src/cargo-build.sh"
)
