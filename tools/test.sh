#!/bin/sh
# Install stantl into .venv (or $VENV) and run the tests. Arguments go to pytest.
set -eu
cd "$(dirname "$0")/.."
venv=${VENV:-.venv}

[ -x "$venv/bin/python" ] || "${PYTHON:-python3}" -m venv "$venv"
# These three hold pandas and scikit-learn back, so they are no part of the extra, and .ci/run also
# tests without them.
"$venv/bin/python" -m pip install --quiet -e ".[test,lint]" ${ALSO_INSTALL-dcurves lifelines scikit-survival}

export OMP_NUM_THREADS=1
set -- "$venv/bin/python" -m pytest -n auto --dist loadgroup "$@"
if [ -n "${CMDSTAN:-}" ]; then
    exec "$@"
elif command -v micromamba >/dev/null; then
    prefix=${XDG_CACHE_HOME:-$HOME/.cache}/stantl-tests/conda-forge
    [ -d "$prefix/bin/cmdstan" ] ||
        micromamba create --yes --quiet --prefix "$prefix" --override-channels -c conda-forge cmdstan
    exec micromamba run --prefix "$prefix" "$@"
fi
echo "Neither CMDSTAN nor micromamba is here, so tests that need CmdStan may be skipped." >&2
exec "$@"
