#!/usr/bin/env bash
# Runs vitest as root in a copy of the checkout that has the newest vitest, on Node 24. With no arguments it runs the
# tests that depend on vitest's version, and the examples.
#
#   [NEWEST_NODE=FOLDER_OF_PROGRAMS] scripts/test-newest.sh [arguments for vitest]
set -euo pipefail
cd "$(dirname "$0")/.."
NODE=24 VITEST=5
[[ -n ${SKIP_SETUP:-} ]] || bash scripts/setup.sh test
. scripts/root.sh
copy=$PWD/.scratch/newest

if [[ -z ${NEWEST_NODE:-} ]] && (($(node -p 'parseInt(process.versions.node)') < NODE)); then
  NEWEST_NODE=$PWD/.scratch/node-$NODE/bin
  if [[ ! -x $NEWEST_NODE/node ]]; then
    command -v micromamba >/dev/null ||
      { say "this needs Node $NODE. Name the folder of its programs in NEWEST_NODE, or install micromamba." && exit 1; }
    say "installing Node $NODE from conda-forge"
    micromamba create --yes --quiet --prefix "${NEWEST_NODE%/bin}" --channel conda-forge "nodejs=$NODE" >/dev/null
  fi
fi
PATH=${NEWEST_NODE:+$NEWEST_NODE:}$PATH

mkdir -p "$copy"
find "$copy" -mindepth 1 -maxdepth 1 ! -name node_modules -exec rm -rf {} +
find . -mindepth 1 -maxdepth 1 ! -name node_modules ! -name .scratch ! -name .git -exec cp -a -t "$copy" {} +
if ! cmp -s package-lock.json "$copy/node_modules/.ebpftest-newest"; then
  say "installing vitest $VITEST"
  rm -rf "$copy/node_modules"
  cp -a node_modules "$copy"
  (cd "$copy" && npm install --no-save --ignore-scripts --no-audit --no-fund --legacy-peer-deps --loglevel=error \
    {vitest,@vitest/coverage-v8,@vitest/coverage-istanbul}@$VITEST "@types/node@$NODE" vite@latest)
  cp package-lock.json "$copy/node_modules/.ebpftest-newest"
fi
# The stamps that say that dist/ and the addon are current.
cp -a node_modules/.cache "$copy/node_modules"

(($#)) || set -- test/vitest/ test/cli/init test/typings/types examples/
export EBPFTEST_REQUIRE=${EBPFTEST_REQUIRE-1}
(cd "$copy" && node --version && as_root 'load BPF into the kernel' node node_modules/vitest/vitest.mjs run "$@")
