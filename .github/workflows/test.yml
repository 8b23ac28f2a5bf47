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
      - run: bash .ci/run

  kernel:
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
    steps:
      - uses: actions/checkout@v4
      - run: bash scripts/setup.sh
      - run: npm run build
      - run: node dist/cli/main.js doctor
      - run: >-
          node dist/cli/main.js vm --accel kvm --kernel ${{ matrix.kernel }} --
          vitest run --config vitest.vm.config.ts
