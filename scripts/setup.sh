# Shared by scripts/run and scripts/test: each step does nothing once it is done.

ROOT="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
VENV="$ROOT/.venv"
PYTHON="${PYTHON:-python3}"

QT_PACKAGES=(
    fonts-dejavu-core libdbus-1-3 libegl1 libfontconfig1 libgl1 libgl1-mesa-dri libglib2.0-0
    libglx-mesa0 libx11-xcb1 libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1
    libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xkb1 libxkbcommon-x11-0
)
TEST_PACKAGES=(openssh-server xvfb)

is_installed() {
    # Debian 13 renamed some libraries with the suffix t64.
    dpkg-query -W -f='${Status}\n' "$1" "$1t64" 2>/dev/null | grep 'ok installed' >/dev/null ||
        [ "${PIPESTATUS[1]}" -eq 0 ]
}

install_system_packages() {
    command -v dpkg-query >/dev/null || return 0
    local missing=() package
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0

    local as_root=(env)
    if [ "$(id -u)" -ne 0 ]; then
        if ! sudo -n true 2>/dev/null; then
            echo "System packages are missing. Install them, then try again:" >&2
            echo "  sudo apt-get update && sudo apt-get install -y ${missing[*]}" >&2
            exit 1
        fi
        as_root=(sudo env)
    fi
    echo "Installing ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

install_python_packages() {  # run | test
    local stamp="$VENV/installed-$1" wanted
    wanted="$(cat "$ROOT/pyproject.toml" "$ROOT/constraints.txt" | cksum) $ROOT"
    [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ] || return 0

    if ! "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "Mavdeck needs Python 3.11 or newer. Name one with PYTHON=/path/to/python." >&2
        exit 1
    fi
    "$PYTHON" -c 'import ensurepip' 2>/dev/null || install_system_packages python3-venv
    [ -x "$VENV/bin/pip" ] || "$PYTHON" -m venv "$VENV"

    echo "Installing Python packages into .venv" >&2
    local pip=("$VENV/bin/python" -m pip install --quiet --constraint "$ROOT/constraints.txt")
    if [ "$1" = test ]; then
        "${pip[@]}" --editable "$ROOT[cluster,test]" >&2
        # MAVProxy's own requirements bring the OpenCV build whose Qt plugin breaks PySide6.
        "${pip[@]}" --no-deps MAVProxy >&2
    else
        "${pip[@]}" --editable "$ROOT" >&2
    fi
    echo "$wanted" >"$stamp"
}
