name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

# Debian's kernels come through apt, so every job runs in a Debian container.
jobs:
  host:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    container:
      image: node:20-bookworm
      options: --privileged --init
    steps:
      - uses: actions/checkout@v4
      # For the tests with the newest vitest. The container's own Node stays first on the PATH.
      - uses: actions/setup-node@v4
        with:
          node-version: 24
      - run: NEWEST_NODE=$(dirname "$(command -v node)") PATH=/usr/local/bin:$PATH bash .ci/run

  # .ci/run emulates its kernels. This runs the same tests under KVM.
  kvm:
    runs-on: ubuntu-24.04
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        kernel: ['debian:6.1', 'debian:6.12']
    container:
      image: node:20-bookworm
      options: --device /dev/kvm --init
    env:
      EBPFTEST_CACHE: /var/cache/ebpftest
      EBPFTEST_KERNEL_ACCEL: kvm
    steps:
      - uses: actions/checkout@v4
      - run: bash scripts/setup.sh
      - run: EBPFTEST_KERNEL=${{ matrix.kernel }} node dist/cli/main.js doctor
      - run: npx vitest run --config vitest.vm.config.ts --project ${{ matrix.kernel }}
