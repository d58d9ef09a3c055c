#!/bin/bash
# Builds the wheel, installs it outside the checkout, and tries it there: with NumPy alone, and then with its tests.
set -euo pipefail

checkout=$(realpath "$(dirname "$0")/../..")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
export PYTHONDONTWRITEBYTECODE=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_QUIET=1

python3 -m venv venv
PATH=$scratch/venv/bin:$PATH
pip wheel --no-deps "$checkout"
pip install bqp-*.whl "$(grep ^numpy== "$checkout/bench/requirements.txt")"
readelf -d venv/lib/*/site-packages/bqp/_native*.so >dynamic
if grep libbqp dynamic; then echo "a loader would take the module for the C library" >&2 && exit 1; fi

python "$checkout/examples/unmixing.py"
for page in README.md docs/python.md; do
  sed -n '/^```python$/,/^```$/{/^```/!p}' "$checkout/$page" | python -W error
done

pip install pytest jax==0.10.2 "$(grep ^scipy== "$checkout/bench/requirements.txt")"
pytest -q -p no:cacheprovider "$checkout/python/tests"

# SciPy 1.18 needs Python 3.12.
if [ -n "${BQP_NEWER_PYTHON:-}" ]; then
  "$BQP_NEWER_PYTHON" -m venv newer
  newer/bin/pip install bqp-*.whl pytest 'scipy==1.18.*'
  newer/bin/pytest -q -p no:cacheprovider "$checkout"/python/tests/test_{fits,fit_terms,scipys_own}.py
fi
