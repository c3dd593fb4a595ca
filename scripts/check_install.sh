#!/usr/bin/env bash
# Install laborzoo as a user would, from a wheel and from a git URL, each into an empty environment
# outside the checkout, and run the demo, the README's example and a lesson there. Both test the
# last commit, and run side by side.
set -euo pipefail
checkout="$(cd "$(dirname "$0")/.." && pwd)"
python="$(cd "$checkout" && sh scripts/find_python.sh)"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH PYTHONDONTWRITEBYTECODE
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

pip() { "$python" -m pip --python venv/bin/python --quiet "$@"; }

from_wheel() {
    git clone --quiet "$checkout" clone
    pip wheel --no-deps --wheel-dir dist ./clone
    rm -rf clone
    pip install --no-compile --constraint "$checkout/constraints.txt" dist/*.whl
}

from_git() {
    pip install --no-compile --constraint "$checkout/constraints.txt" \
        "git+file://$checkout@$(git -C "$checkout" rev-parse HEAD)"
}

check() {
    mkdir "$work/$1" && cd "$work/$1"
    "$python" -m venv --without-pip venv
    "from_$1"
    venv/bin/laborzoo demo --cores 1 --quiet --json > demo.json
    venv/bin/laborzoo lessons course > /dev/null
    MPLBACKEND=agg venv/bin/python "$checkout/scripts/check_installed.py" > /dev/null
    echo "Installed from $1, and everything ran, in $SECONDS seconds."
}

check wheel & wheel=$!
check git & git=$!
status=0
wait "$wheel" || status=1
wait "$git" || status=1
exit "$status"
