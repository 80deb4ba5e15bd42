# shellcheck shell=bash
# What the scripts share: they run in the project's folder, and install what they lack.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
PATH=$PATH:${CARGO_HOME:-$HOME/.cargo}/bin:/usr/sbin

has() { command -v "$1" >/dev/null; }

fail() {
  echo "error: $*" >&2
  exit 1
}

as_root() {
  if [[ $(id -u) == 0 ]]; then "$@"; else sudo "$@"; fi
}

# Puts PostgreSQL's programs on PATH. Most packages keep the server's out of it.
has_postgres() {
  local folder newest=
  has initdb && has psql && return
  for folder in /usr/lib/postgresql/[1-9][0-9]/bin /usr/pgsql-*/bin \
    {/opt/homebrew,/usr/local,/home/linuxbrew/.linuxbrew}/opt/postgresql*/bin; do
    if [[ -x $folder/initdb ]]; then newest=$folder; fi
  done
  [[ -n $newest ]] && PATH=$newest:$PATH
}

# Names Saxon's jar in SAXON_JAR.
has_saxon() {
  local jar
  for jar in "${SAXON_JAR:-}" /usr/share/java/Saxon-HE.jar {/opt/homebrew,/usr/local}/opt/saxon/libexec/saxon-he-*[0-9].jar; do
    [[ -f $jar ]] && export SAXON_JAR=$jar && return
  done
}

is_present() {
  case $1 in
    postgres) has_postgres ;;
    saxon) has_saxon ;;
    *) has "$1" ;;
  esac
}

# The packages that bring a tool: for apt, then for Homebrew.
packages_of() {
  case $1 in
    cc) echo build-essential gcc ;;
    postgres) echo postgresql postgresql@17 ;;
    xmllint) echo libxml2-utils libxml2 ;;
    python3) echo python3 python ;;
    pip3) echo python3-pip python ;;
    node) echo nodejs node ;;
    java) echo default-jre-headless openjdk ;;
    saxon) echo libsaxonhe-java saxon ;;
    npm) echo npm node ;;
    *) echo "$1" "$1" ;;
  esac
}

# Installs those of the named tools that are missing.
need() {
  local tool for_apt for_brew apt=() brew=()
  for tool in "$@"; do
    is_present "$tool" && continue
    read -r for_apt for_brew <<<"$(packages_of "$tool")"
    apt+=("$for_apt")
    brew+=("$for_brew")
  done
  [[ ${#apt[@]} == 0 ]] && return
  if has apt-get; then
    echo "Installing with apt: ${apt[*]}" >&2
    # One unreachable source fails the update, although the others may have what we need.
    as_root apt-get update -qq >&2 || true
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${apt[@]}" >&2
  elif has brew; then
    echo "Installing with Homebrew: ${brew[*]}" >&2
    brew install "${brew[@]}" >&2
  else
    fail "install these packages (by their Debian names), and run this again: ${apt[*]}"
  fi
  for tool in "$@"; do
    is_present "$tool" || fail "$tool is still not on PATH"
  done
}

# Distributions' compilers are often too old, so this installs none.
need_rust() {
  has cargo || fail "Rust is missing: install it from https://rustup.rs"
  need cc
}

# Puts a module on PYTHONPATH, from the package of the second name. It is kept in target/.
need_python_package() {
  export PYTHONPATH=$PWD/target/python${PYTHONPATH:+:$PYTHONPATH}
  python3 -c "import $1" 2>/dev/null && return
  python3 -m pip --version >/dev/null 2>&1 || need pip3
  echo "Installing with pip, into target/python: $2" >&2
  python3 -m pip install --quiet --disable-pip-version-check --target target/python "$2" >&2
}

# What checks and tests the studio. Building Pleach needs none of it.
need_web_tools() {
  need node npm
  [[ web/node_modules/.package-lock.json -nt web/package-lock.json ]] ||
    (cd web && npm ci --no-audit --no-fund --ignore-scripts >&2)
}
