#!/bin/sh
# Print the path of a Python that can run laborzoo, or say how to get one. $PYTHON comes first.
versions="${PYENV_ROOT:-$HOME/.pyenv}/versions"
for python in "${PYTHON:-}" python3.13 python3.12 python3.14 python3 python \
    "$versions"/3.1[2-5]*/bin/python; do
    "$python" -c 'import sys, ensurepip
assert (3, 12) <= sys.version_info < (3, 16)
print(sys.executable)' 2>/dev/null && exit 0
done
echo "laborzoo needs Python 3.12 to 3.15 with its venv module, and none was found." >&2
echo "Get one from python.org, or with 'pyenv install 3.13' or 'uv python install 3.13'." >&2
echo "If you have one, name it: make demo PYTHON=/path/to/python" >&2
exit 1
