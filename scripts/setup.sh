#!/usr/bin/env bash
# Brings a Debian or Ubuntu machine that has Node to where it can run the example, or all tests. It does only what is
# missing or stale.
#
#   scripts/setup.sh [example|test|bench]
set -euo pipefail
cd "$(dirname "$0")/.."
. scripts/root.sh

# "a|b" is the first of these that the release has. One that ends in "|" may be missing altogether.
EXAMPLE_PACKAGES=(clang libbpf-dev linux-libc-dev g++ make python3)
TEST_PACKAGES=(
  # Real programs to test, and tools that give a second opinion.
  libxdp1 xdp-tools libbpf-tools 'bpftool|linux-tools-generic' llvm 'clang-14|' 'clang-19|' 'clang-22|' tshark
  # The VM.
  qemu-system-x86 'virtiofsd|' skopeo kmod xz-utils zstd cpio
  # The install check, and the tests' own plumbing.
  git util-linux bsdutils procps iproute2
)
# The baselines in Go and libFuzzer.
BENCH_PACKAGES=(golang-go golang-github-cilium-ebpf-dev libclang-rt-dev)

installed() { [[ $present == *$'\n'"$1 installed"$'\n'* ]]; }
offered() { LC_ALL=C apt-cache policy "$1" 2>/dev/null | grep 'Candidate: [^(]' >/dev/null; }

# first TEST CHOICES
first() {
  local name
  for name in ${2//|/ }; do
    if "$1" "$name"; then echo "$name" && return; fi
  done
  return 1
}

install_packages() {
  if ! command -v apt-get >/dev/null; then
    say "this is not Debian or Ubuntu, so install the like of these yourself: $*"
    return
  fi
  local choices present missing=() names=() stamp=.scratch/not-offered
  present=$'\n'$(dpkg-query -W -f '${Package} ${db:Status-Status}\n')$'\n'
  for choices; do
    first installed "$choices" >/dev/null || grep -qsxF "$choices" $stamp || missing+=("$choices")
  done
  ((${#missing[@]})) || return 0

  say "installing packages with apt: ${missing[*]%%|*}"
  as_root "update apt's lists" apt-get update -qq || say 'apt-get update failed, so the old lists are used'
  for choices in "${missing[@]}"; do
    if name=$(first offered "$choices"); then
      names+=("$name")
    elif [[ $choices == *'|' ]]; then
      mkdir -p .scratch && echo "$choices" >>$stamp
    else
      say "this release has no package ${choices//|/ or }. Debian 12 and Ubuntu 24.04, or later, have all that is needed."
      return 1
    fi
  done
  ((${#names[@]})) || return 0
  as_root 'install them' env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=300 "${names[@]}" >/dev/null
}

install_npm_packages() {
  local stamp=node_modules/.ebpftest-lock
  cmp -s package-lock.json $stamp && return
  say 'installing npm packages'
  # Only ffi-napi has a script that matters, and only the tests need that.
  if [[ -d node_modules ]]; then
    npm install --no-save --include=dev --ignore-scripts --no-audit --no-fund
  else
    npm ci --include=dev --ignore-scripts --no-audit --no-fund
  fi
  cp package-lock.json $stamp
}

prepare_tests() {
  if ! node -e "require('ffi-napi')" 2>/dev/null; then
    say 'building ffi-napi'
    node scripts/build-ffi.js
  fi
  # Into root's cache, since root runs the tests.
  as_root "fetch the kernels that the VM's tests boot" \
    node dist/cli/main.js vm --fetch --kernel debian:6.1 --kernel debian:6.12 >/dev/null ||
    say "the VM's tests will fail without those kernels, which Debian 12 has"
}

case ${1:-test} in
  example) install_packages "${EXAMPLE_PACKAGES[@]}" ;;
  test) install_packages "${EXAMPLE_PACKAGES[@]}" "${TEST_PACKAGES[@]}" ;;
  bench) install_packages "${EXAMPLE_PACKAGES[@]}" "${TEST_PACKAGES[@]}" "${BENCH_PACKAGES[@]}" ;;
  *) say 'usage: scripts/setup.sh [example|test|bench]' && exit 2 ;;
esac
install_npm_packages
node scripts/build.js
[[ ${1:-test} == example ]] || prepare_tests
