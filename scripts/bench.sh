#!/usr/bin/env bash
# Sets the machine up, then runs the benchmarks as root.
#
#   scripts/bench.sh [arguments for bench/index.js]
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh bench
. scripts/root.sh
as_root 'load BPF into the kernel' node bench/index.js "$@"
