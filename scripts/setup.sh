# Shared by the scripts beside it, which set $root and then source this file.

venv="$root/.venv"
python="$venv/bin/python"

# What Qt and OpenGL load on Linux, each with the Debian package that holds it.
viewer_libraries="
libGL.so.1:libgl1 libEGL.so.1:libegl1 libglib-2.0.so.0:libglib2.0-0 libdbus-1.so.3:libdbus-1-3
libfontconfig.so.1:libfontconfig1 libxkbcommon-x11.so.0:libxkbcommon-x11-0
libxcb-cursor.so.0:libxcb-cursor0 libxcb-icccm.so.4:libxcb-icccm4 libxcb-image.so.0:libxcb-image0
libxcb-keysyms.so.1:libxcb-keysyms1 libxcb-randr.so.0:libxcb-randr0
libxcb-render-util.so.0:libxcb-render-util0 libxcb-shape.so.0:libxcb-shape0
libxcb-xinerama.so.0:libxcb-xinerama0 libxcb-xfixes.so.0:libxcb-xfixes0"

say() { printf '%s\n' "$*" >&2; }
fail() { say "$*"; exit 1; }
has() { command -v "$1" >/dev/null 2>&1; }
has_screen() { [ "$(uname)" != Linux ] || [ -n "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ]; }
is_recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' >/dev/null 2>&1; }

on_a_screen() {
    if has_screen; then "$@"; else xvfb-run -a -s "-screen 0 1366x768x24" "$@"; fi
}

install_packages() {
    if ! has apt-get; then
        say "If the next step fails, install your system's equivalents of the Debian packages: $*"
    elif [ "$(id -u)" != 0 ]; then
        say "Some system packages are missing. Install them with this line, then try again:"
        fail "sudo apt-get update && sudo apt-get install -y $*"
    else
        say "Installing system packages: $*"
        apt-get update -qq >&2
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >&2
    fi
}

# Without the bytecode, every process would compile napari anew.
unset PYTHONDONTWRITEBYTECODE

# With no screen, this includes a virtual one.
need_viewer_libraries() {
    [ "$(uname)" = Linux ] || return 0
    local known pair missing=""
    known="$(PATH="$PATH:/sbin:/usr/sbin" ldconfig -p 2>/dev/null || true)"
    for pair in $viewer_libraries; do
        [[ "$known" == *"${pair%:*} "* ]] || missing+=" ${pair#*:}"
    done
    compgen -G '/usr/share/fonts/*/*' >/dev/null || missing+=" fonts-dejavu-core"
    compgen -G '/usr/lib*/dri/*_dri.so' >/dev/null || compgen -G '/usr/lib/*/dri/*_dri.so' >/dev/null ||
        missing+=" libgl1-mesa-dri"
    if ! has_screen; then
        has xvfb-run || missing+=" xvfb"
        has xauth || missing+=" xauth"
    fi
    [ -z "$missing" ] || install_packages $missing
}

# For the notebook's test.
need_browser() { [ "$(uname)" != Linux ] || has chromium || install_packages chromium; }

find_python() {
    local name
    if [ -n "${PYTHON:-}" ]; then
        is_recent "$PYTHON" || fail "PYTHON=$PYTHON is not Python 3.11 or later."
        printf '%s\n' "$PYTHON"
        return
    fi
    for name in python3 python $(compgen -c python3. | grep -E '^python3\.[0-9]+$' | sort -u); do
        if is_recent "$name"; then
            printf '%s\n' "$name"
            return
        fi
    done
    fail "Python 3.11 or later was not found. Install it, or name it: PYTHON=/path/to/python $0"
}

# Python compiles the few modules that are used, when they are. pip would take a minute for all.
with_pip() { "$python" -m pip install --quiet --no-compile --disable-pip-version-check "$@"; }

# uv is several times quicker, but would pass over a mirror that pip has been told to use.
install() {
    if ! "$python" -m pip config list | grep -q '[.]index-url=' &&
        with_pip uv && "$python" -m uv pip install --quiet --python "$python" "$@"; then
        return
    fi
    with_pip "$@"
}

# Installs the project with the given extras, unless that was done for this pyproject.toml.
need_environment() {
    local base stamp="$venv/.installed-$1" wanted
    wanted="$root $(cksum <"$root/pyproject.toml")"
    if is_recent "$python" && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then
        return
    fi
    if ! is_recent "$python" || ! "$python" -m pip --version >/dev/null 2>&1; then
        base="$(find_python)" || exit 1
        # Debian ships this part of Python apart.
        "$base" -c 'import ensurepip' 2>/dev/null ||
            install_packages "$("$base" -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')"
        "$base" -m venv --clear "$venv" >&2
    fi
    say "Installing into $venv. The first time may take a few minutes."
    (cd "$root" && install -e ".[$1]" >&2)
    printf '%s\n' "$wanted" >"$stamp"
}
