#!/bin/sh
# Install stantl into .venv (or $VENV) and run the tests. With --long first, run the long ones in
# their place: the simulation studies, the vignettes and the other CmdStan builds. Any other
# arguments go to pytest.
set -eu
cd "$(dirname "$0")/.."
venv=${VENV:-.venv}
which="not slow"
extras=test
if [ "${1:-}" = --long ]; then
    which=slow
    extras=test,docs
    shift
fi

prefix=${XDG_CACHE_HOME:-$HOME/.cache}/stantl-tests/conda-forge
if [ -z "${CMDSTAN:-}" ] && [ ! -d "$prefix/bin/cmdstan" ] && command -v micromamba >/dev/null; then
    micromamba create --yes --quiet --prefix "$prefix" --override-channels -c conda-forge cmdstan &
fi
[ -x "$venv/bin/python" ] || "${PYTHON:-python3}" -m venv "$venv"
# These three hold pandas and scikit-learn back, so they are no part of the extra, and .ci/run also
# tests without them.
"$venv/bin/python" -m pip install --quiet --no-compile -e ".[${EXTRAS:-$extras}]" \
    ${ALSO_INSTALL-dcurves lifelines scikit-survival}
wait

export OMP_NUM_THREADS=1
unset PYTHONDONTWRITEBYTECODE  # or each of the tests' many processes would compile pandas again
set -- "$venv/bin/python" -m pytest -n auto --dist loadgroup -m "$which" "$@"
if [ -n "${CMDSTAN:-}" ]; then
    exec "$@"
elif [ -d "$prefix/bin/cmdstan" ] && command -v micromamba >/dev/null; then
    exec micromamba run --prefix "$prefix" "$@"
fi
echo "CMDSTAN is not set and micromamba gave none, so tests that need CmdStan may be skipped." >&2
exec "$@"
