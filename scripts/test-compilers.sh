#!/usr/bin/env bash
# Runs the tests with other compilers and instruction sets than the default. Arguments go to vitest.
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh test
mkdir -p .scratch/compilers
status=0
for choice in 'clang-14 v3' 'clang-19 v1' 'clang-19 v4' 'clang-22 v3' 'clang-22 v4'; do
  read -r clang cpu <<<"$choice"
  command -v "$clang" >/dev/null || { echo "$clang is missing: sudo apt install $clang" >&2 && exit 1; }
  wrapper=$PWD/.scratch/compilers/$clang-$cpu
  printf '#!/bin/sh\nexec %s -mcpu=%s "$@"\n' "$clang" "$cpu" >"$wrapper"
  chmod +x "$wrapper"
  echo "== $clang -mcpu=$cpu"
  EBPFTEST_CLANG=$wrapper bash scripts/test.sh test "$@" || status=1
done
exit $status
