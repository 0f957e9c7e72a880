#!/usr/bin/env bash
# Benchmark a range of commits and publish the dashboard. Needs asv and virtualenv.
#   asv_bench/dashboard.sh main~5..main [arguments of asv run, such as --bench Small]
set -euo pipefail
cd "$(dirname "$0")"
range=${1:?usage: dashboard.sh RANGE [arguments of asv run]}
shift

asv machine --yes >/dev/null
# A commit that fails must not keep the others off the dashboard.
status=0
asv run --show-stderr "$@" "$range" || status=$?
asv publish
echo "To see the dashboard: cd asv_bench && asv preview"
exit $status
