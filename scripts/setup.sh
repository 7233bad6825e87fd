# shellcheck shell=bash
# Sourced by the other scripts: installs what is missing, saying so first.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/target/venv
[ ! -d "$HOME/.cargo/bin" ] || PATH=$HOME/.cargo/bin:$PATH

# Open MPI otherwise refuses to run as root, as in a container.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1

need_packages() {
    local package missing=()
    if ! command -v dpkg-query > /dev/null; then
        echo "This is not Debian or Ubuntu. Taking these, or their like, to be installed: $*" >&2
        return
    fi
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2> /dev/null | grep -q 'ok installed' || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    if [ "$(id -u)" -ne 0 ]; then
        echo "Some packages are missing. Install them, then run this again:" >&2
        echo "    sudo apt-get install ${missing[*]}" >&2
        exit 1
    fi
    echo "Installing: ${missing[*]}"
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

need_rust() {
    local wanted found
    wanted=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' "$root/Cargo.toml")
    found=$(rustc --version 2> /dev/null | cut -d ' ' -f 2) || true
    if [ -n "$found" ] && printf '%s\n' "$wanted" "$found" | sort -C -V; then
        return
    fi
    echo "Installing Rust $wanted with rustup, under $HOME/.rustup"
    if command -v rustup > /dev/null; then
        rustup toolchain install "$wanted"
    else
        need_packages curl ca-certificates
        curl --proto '=https' -sSf https://sh.rustup.rs | sh -s -- -y --no-modify-path --default-toolchain "$wanted"
        PATH=$HOME/.cargo/bin:$PATH
    fi
    export RUSTUP_TOOLCHAIN=$wanted
}

# The HDF5 crate looks only in lib, so it is given a prefix of links.
find_hdf5_in_lib64() {
    if [ -n "${HDF5_DIR:-}" ] && [ -e "$HDF5_DIR/lib64/libhdf5.so" ] && [ ! -e "$HDF5_DIR/lib/libhdf5.so" ]; then
        # Named after its target, so that Cargo notices a change.
        local links=$root/target/hdf5$HDF5_DIR
        mkdir -p "$links"
        ln -sfn "$HDF5_DIR/include" "$links/include"
        ln -sfn "$HDF5_DIR/lib64" "$links/lib"
        export HDF5_DIR=$links
    fi
}

build() {
    need_packages build-essential cmake pkg-config libclang-dev \
        libopenmpi-dev openmpi-bin libhdf5-openmpi-dev libhypre-dev "$@"
    need_rust
    find_hdf5_in_lib64
    cargo build --release --locked --workspace --manifest-path "$root/Cargo.toml" --target-dir "$root/target"
}

# What the Python wheels of Gmsh and VTK load.
python_packages=(python3 python3-venv libgl1 libglu1-mesa libxcursor1 libxinerama1 libxft2 libgomp1)

need_python() {
    need_packages "${python_packages[@]}"
    if ! cmp -s "$root/scripts/requirements.txt" "$venv/requirements.txt"; then
        echo "Installing the Python packages of scripts/requirements.txt into $venv"
        python3 -m venv "$venv"
        "$venv/bin/pip" install --quiet --requirement "$root/scripts/requirements.txt"
        cp "$root/scripts/requirements.txt" "$venv/"
    fi
}
