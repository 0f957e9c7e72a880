# What the scripts beside this file share. They source it from the project's root.

work=$(mktemp -d)
trap 'wait; rm -rf "$work"' EXIT
export PYTHONSAFEPATH=1  # the unbuilt gista/ must not shadow the installed one
export GISTA_EXPECT_BACKEND=compiled PIP_DISABLE_PIP_VERSION_CHECK=1
unset GISTA_BACKEND PYTHONPATH PYTHONDONTWRITEBYTECODE

# Runs a command under a heading, and notes its failure without stopping the other checks.
check() {
    local start=$SECONDS
    echo "=== $*"
    set +e
    (set -e; "$@")
    [ $? -eq 0 ] || echo "$*" >>"$work/failed"
    set -e
    echo "=== $*: $((SECONDS - start)) s"
}

# Runs two functions side by side, and stops if a check in either failed.
side_by_side() {
    "$2" >"$work/second.log" 2>&1 &
    "$1"
    wait $!
    cat "$work/second.log"
    stop_on_failure
}

stop_on_failure() {
    [ -e "$work/failed" ] || return 0
    sed 's/^/FAILED: /' "$work/failed"
    exit 1
}

# Prints the requirements of the named extras, or with no name the required ones.
requirements() {
    python3 - "$@" <<'PYTHON'
import sys, tomllib
with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
groups = [project["optional-dependencies"][extra] for extra in sys.argv[1:]]
for group in groups or [project["dependencies"]]:
    print(*(name for name in group if not name.startswith("gista[")), sep="\n")
PYTHON
}

install_packages() {
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

# need COMMAND PACKAGE...: installs Debian's packages unless the command is there
need() { command -v "$1" >/dev/null || install_packages "${@:2}"; }

need_python() {
    need gcc build-essential
    need git git
    python3 -c '
import ensurepip, os, sysconfig
os.stat(sysconfig.get_path("include") + "/Python.h")' || install_packages python3-{dev,venv}
}

# make_environment NAME: from the requirements on standard input
make_environment() {
    cat >"$work/$1.txt"
    python3 -m venv "$work/$1"
    "$work/$1/bin/pip" install -q --no-compile --only-binary :all: -r "$work/$1.txt" \
        pytest pandas tqdm
}
