#!/usr/bin/env bash
# Runs the addon's tests on a build of it with AddressSanitizer and UBSan.
#
#   scripts/sanitize.sh [test files]
set -euo pipefail
cd "$(dirname "$0")/.."
bash scripts/setup.sh example
. scripts/root.sh

# node-gyp-build looks in this folder instead of the package's.
export EBPFTEST_PREBUILD=$PWD/.scratch/sanitized EBPFTEST_REQUIRE=1
mkdir -p "$EBPFTEST_PREBUILD/build/Release"
addon=$EBPFTEST_PREBUILD/build/Release/ebpftest.node
say 'building the addon with sanitizers'
# As one unit, which takes a fraction of the time.
printf '#include "%s"\n' "$PWD"/native/{addon,child,core/*}.cc |
  g++ -x c++ - -std=c++17 -shared -fPIC -g -O1 -fsanitize=address,undefined -fno-sanitize-recover=all \
    -DNAPI_VERSION=8 -DNAPI_CPP_EXCEPTIONS -DNODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS -Inode_modules/node-addon-api \
    -I"$(node -p "path.join(process.execPath, '../../include/node')")" -Wl,-z,nodelete -lbpf -o "$addon"
[[ $(node -p "require('node-gyp-build').path('.')") == "$addon" ]] || { say 'the tests would load another addon'; exit 1; }

# Node itself is not instrumented, and frees little at exit. `npm run check:leaks` looks for leaks.
as_root 'load BPF into the kernel' env ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=print_stacktrace=1 \
  LD_PRELOAD="$(g++ -print-file-name=libasan.so)" node node_modules/vitest/vitest.mjs run "${@:-test/native/addon}"
