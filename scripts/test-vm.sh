#!/usr/bin/env bash
# Runs the kernel's tests on Debian's kernels in VMs, as an ordinary user. Root does it as the user nobody, in a copy of
# the checkout. Arguments go to vitest. Without any, a skipped test is a failure.
set -euo pipefail
cd "$(dirname "$0")/.."
[[ -n ${SKIP_SETUP:-} ]] || node scripts/build.js

if ((EUID != 0)); then
  vitest=(node node_modules/vitest/vitest.mjs run --config vitest.vm.config.ts)
  (($# == 0)) || exec "${vitest[@]}" "$@"
  "${vitest[@]}" --reporter=default --reporter=json --outputFile.json=.scratch/report-vm.json
  exec node scripts/check-report.js .scratch/report-vm.json
fi

home=$(mktemp -d /tmp/ebpftest-nobody.XXXXXX)
trap 'rm -rf "$home"' EXIT
mkdir -p "$home/checkout" "$home/.cache/ebpftest/vm"
find . -mindepth 1 -maxdepth 1 ! -name .scratch ! -name .git -exec cp -a -t "$home/checkout" {} +
# Root has the kernels already. Each lies in a folder of its own in the cache.
node dist/cli/main.js vm --fetch --kernel debian:6.1 --kernel debian:6.12 | while read -r image; do
  while [[ $(basename "$(dirname "$image")") != vm && $image != / ]]; do image=$(dirname "$image"); done
  [[ $image == / ]] || cp -a "$image" "$home/.cache/ebpftest/vm"
done
chown -hR 65534:65534 "$home"
chmod 755 "$home"
cd "$home/checkout"
env -u EBPFTEST_CACHE -u XDG_CACHE_HOME -u XDG_DATA_HOME HOME="$home" SKIP_SETUP=1 \
  setpriv --reuid=65534 --regid=65534 --clear-groups bash scripts/test-vm.sh "$@"
