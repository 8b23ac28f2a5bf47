#!/usr/bin/env bash
# Sets the machine up, then runs vitest as root.
#
#   scripts/test.sh example|test [arguments for vitest]
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh "$1"
shift
. scripts/root.sh
# Whoever asks for these tests wants them run: a machine that cannot load BPF is a failure, not a skip.
export EBPFTEST_REQUIRE=${EBPFTEST_REQUIRE-1}
as_root 'load BPF into the kernel' node node_modules/vitest/vitest.mjs run "$@"
