/**
 * The environment variables that ebpftest reads. A switch is on unless it is empty, `0` or `false`. sudo drops them, so
 * set them after it: `sudo env EBPFTEST_REQUIRE=1 npx vitest`.
 *
 * @module environment
 */

export interface Environment {
  /**
   * The folder for compiled C, kernels and snapshots. The default is `ebpftest` under `$XDG_CACHE_HOME` or `~/.cache`.
   * One that another user can write is not used.
   */
  EBPFTEST_CACHE: string;
  /** The compiler's name or path. The option `clang` wins over it. */
  EBPFTEST_CLANG: string;
  /** Has each `fuzz()` search for so many seconds, with a new seed. */
  EBPFTEST_FUZZ: string;
  /**
   * Runs the BPF in a VM with this kernel, such as `debian:6.12`, so that the tests need no root. It takes what
   * `ebpftest vm --kernel` takes, and wins over the plugin's option `kernel`. `local` is this machine's, with no VM.
   */
  EBPFTEST_KERNEL: string;
  /** For that VM: `kvm` fails where KVM does not work, `tcg` always emulates, and the default, `auto`, tries KVM first. */
  EBPFTEST_KERNEL_ACCEL: string;
  /** How many CPUs that VM has. */
  EBPFTEST_KERNEL_CPUS: string;
  /** The memory of that VM, such as `512M` or `2G`. */
  EBPFTEST_KERNEL_MEMORY: string;
  /** Modules to load in that VM, with commas between, such as `nf_conntrack`. */
  EBPFTEST_KERNEL_MODULES: string;
  /** The seconds that the kernel in that VM may work on one load or run. The default is 120. */
  EBPFTEST_KERNEL_TIMEOUT: string;
  /** A switch: `skipIfIncapable()` fails where it would skip. Set it in CI. */
  EBPFTEST_REQUIRE: string;
  /** A switch: an unchecked program, an unmeasured C file or a full ring buffer fails. Otherwise each prints one line. */
  EBPFTEST_STRICT: string;
  /** A switch: every load has the option `trace`, so a failing test prints the path of its last run. */
  EBPFTEST_TRACE: string;
}
