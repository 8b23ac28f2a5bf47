#!/usr/bin/env bash
# Runs the fuzz tests in rounds, each with the next seed, until one fails or FUZZ_MINUTES are over.
#
#   scripts/fuzz.sh [arguments for vitest]
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh test
. scripts/root.sh
export EBPFTEST_REQUIRE=1 FUZZ_RUNS=${FUZZ_RUNS:-5000} FUZZ_SEED=${FUZZ_SEED:-$((RANDOM * 32768))}
end=$((SECONDS + ${FUZZ_MINUTES:-60} * 60))
# A round that takes many times its usual length has hung.
patience=$((300 + FUZZ_RUNS / 4))

while say "FUZZ_SEED=$FUZZ_SEED FUZZ_RUNS=$FUZZ_RUNS"; do
  as_root 'load BPF into the kernel' timeout --verbose "$patience" \
    node node_modules/vitest/vitest.mjs run --config vitest.fuzz.config.ts "$@" </dev/null
  ((SECONDS < end)) || break
  FUZZ_SEED=$((FUZZ_SEED + 1))
done
