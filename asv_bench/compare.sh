#!/usr/bin/env bash
# Compare the checked-out commit with main; fail on a regression. Needs asv and virtualenv.
#   asv_bench/compare.sh [arguments of asv continuous, such as --bench Small]
# BASE=COMMIT compares with another commit.
set -euo pipefail
cd "$(dirname "$0")"

# Any gap under the tolerance is as good as another, and a gap over it fails the benchmark.
selection=(--bench '^(?!.*track_gap)')
for argument; do
    case $argument in -b* | --bench*) selection=() ;; esac
done

asv machine --yes >/dev/null
asv continuous --factor 1.25 --split --show-stderr ${selection[@]+"${selection[@]}"} "$@" \
    "$(git rev-parse "${BASE:-main}")" "$(git rev-parse HEAD)"
