# Sourced by `reproduce` and `test`. Moves to the checkout, makes .venv if it is absent or
# out of date, and puts it on PATH. EXTRAS names the optional dependencies to install.

cd "$(dirname "$0")/.."

if [ ! -x .venv/bin/pip ]; then
  for python in ${PYTHON:-python3 python3.13 python3.12 python3.11 python} ""; do
    if [ -z "$python" ]; then
      echo "simstudy needs Python 3.11 or later. Set PYTHON to its path." >&2
      exit 1
    fi
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
  done
  "$python" -m venv .venv
fi

installed=".venv/installed${EXTRAS:+-$EXTRAS}.toml"
if ! cmp -s pyproject.toml "$installed"; then
  echo "Installing into .venv ..." >&2
  .venv/bin/python -m pip install --quiet --editable ".${EXTRAS:+[$EXTRAS]}"
  cp pyproject.toml "$installed"
fi

PATH="$PWD/.venv/bin:$PATH"
