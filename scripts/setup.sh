# shellcheck shell=bash
# Set-up steps for Debian and Ubuntu, sourced by the scripts. Each does nothing if it is not needed.

repo=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cargo_bin=${CARGO_HOME:-$HOME/.cargo}/bin
[ ! -d "$cargo_bin" ] || PATH=$cargo_bin:$PATH
PATH=$PATH:/usr/sbin:/sbin

say() { printf '==> %s\n' "$*" >&2; }
have() { command -v "$1" >/dev/null; }

die() {
    say "$*"
    exit 1
}

as_root() {
    if [ "$(id -u)" = 0 ]; then
        "$@"
    elif have sudo; then
        sudo "$@"
    else
        return 1
    fi
}

apt_install() {
    say "Installing $*"
    have apt-get || return 1
    if [ -z "${apt_is_updated:-}" ]; then
        # One unreachable source fails the update, though the others may have all we need.
        as_root apt-get update -qq >&2 || true
        apt_is_updated=yes
    fi
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "$@" >&2
}

rust_is_recent() {
    local needed found
    needed=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$repo/Cargo.toml")
    found=$(cargo --version 2>/dev/null | cut -d' ' -f2) || return 1
    [ -n "$found" ] && printf '%s\n' "$needed" "$found" | sort --check=quiet --version-sort
}

rust_from_rustup() {
    if ! have rustup; then
        have curl || apt_install curl ca-certificates || return 1
        say "Installing rustup"
        curl --proto '=https' --tlsv1.2 --connect-timeout 20 -fsS https://sh.rustup.rs |
            sh -s -- -y --no-modify-path --default-toolchain none >&2 || return 1
        PATH=$cargo_bin:$PATH
        hash -r
    fi
    # For these scripts only: the user's default toolchain stays as it is.
    export RUSTUP_TOOLCHAIN=stable
    rust_is_recent && return
    say "Installing stable Rust"
    rustup toolchain install stable --profile minimal --no-self-update >&2 && rust_is_recent
}

# Debian keeps a recent compiler, with the library's source, in its *-web packages.
rust_from_debian() {
    apt_install rustc-web cargo-web "$@" || return 1
    PATH=/usr/bin:$PATH
    hash -r
    rust_is_recent
}

need_rust() {
    have cc || apt_install gcc libc6-dev ca-certificates || die "Install a C compiler, for its linker."
    rust_is_recent || rust_from_rustup || rust_from_debian ||
        die "Install a recent Rust from https://rustup.rs and try again."
}

cortex_m=thumbv7em-none-eabi

# Runs a cargo command for that target.
cargo_for_cortex_m() {
    local command=$1
    shift
    if [ -d "$(rustc --print target-libdir --target "$cortex_m")" ] ||
        { have rustup && rustup target add "$cortex_m" >&2; }; then
        cargo "$command" --target "$cortex_m" "$@"
        return
    fi
    say "No prebuilt core library for $cortex_m: building it from source"
    [ -d "$(rustc --print sysroot)/lib/rustlib/src/rust/library" ] ||
        rust_from_debian rust-web-src || die "Install Rust's $cortex_m target, or its source."
    RUSTC_BOOTSTRAP=1 cargo "$command" --target "$cortex_m" -Z build-std=core "$@"
}

# The tests that need a missing tool are skipped, so failing to install one is no reason to stop.
want_test_tools() {
    local packages=()
    have tshark || packages+=(tshark)
    have ip || packages+=(iproute2)
    [ ${#packages[@]} = 0 ] || apt_install "${packages[@]}" ||
        say "Could not install ${packages[*]}: some tests will be skipped."
    # By itself: where these packages do not exist, that must not cost the others.
    have chromedriver || apt_install chromium chromium-driver ||
        say "Could not install Chromium: the tests of the studio's page will be skipped."
}

need_python() {
    local venv=$repo/.venv pins=$repo/tests/requirements.txt
    if ! cmp -s "$pins" "$venv/requirements.txt" || ! "$venv/bin/python" -c '' 2>/dev/null; then
        python3 -c 'import ensurepip' 2>/dev/null || apt_install python3 python3-venv ||
            die "Install Python 3.10 or later, with its venv module."
        say "Installing the Python packages into .venv"
        python3 -m venv --clear "$venv"
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -r "$pins" >&2
        cp "$pins" "$venv/requirements.txt"
    fi
    PATH=$venv/bin:$PATH
}
