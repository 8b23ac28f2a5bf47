/** Which drivers a guest needs, and whether a kernel has them. */
import { listOf } from '../../support/names.js';
import { VmError } from '../errors.js';
import type { Kernel } from './kernel.js';
import { ModuleIndex } from './modules.js';

/** Kernel options, each with the name that it has as a module, or `null` where it cannot be one. */
export type Drivers = Record<string, string | null>;

/** For a guest that has only the agent. */
export const AGENT_DRIVERS: Drivers = {
  CONFIG_BLK_DEV_INITRD: null,
  CONFIG_BINFMT_ELF: null,
  CONFIG_DEVTMPFS: null,
  CONFIG_PROC_FS: null,
  CONFIG_SYSFS: null,
  CONFIG_VIRTIO_PCI: 'virtio_pci',
  CONFIG_VIRTIO_CONSOLE: 'virtio_console',
};

/** For one that runs a command on the host's files. */
export const COMMAND_DRIVERS: Drivers = {
  ...AGENT_DRIVERS,
  CONFIG_TMPFS: null,
  CONFIG_SIGNALFD: null,
  CONFIG_OVERLAY_FS: 'overlay',
};

/** Tells which drivers a kernel has, as far as its configuration and its modules say. An image alone says nothing. */
export class DriverList {
  readonly #kernel: Kernel;
  readonly #index: ModuleIndex;

  constructor(kernel: Kernel) {
    this.#kernel = kernel;
    this.#index = new ModuleIndex(kernel.modules);
  }

  #setting(option: string): string | undefined {
    return new RegExp(`^${option}=([ym])`, 'm').exec(this.#kernel.config ?? '')?.[1];
  }

  /** Those of `drivers` that the kernel is known to lack. */
  missing(drivers: Drivers): string[] {
    return Object.keys(drivers).filter((option) => {
      const module = drivers[option];
      if (module && this.#index.files(module).length > 0) return false;
      if (this.#kernel.config !== undefined) return this.#setting(option) !== 'y';
      return Boolean(module) && this.#index.isBuiltIn(module!) === false;
    });
  }

  /** The module files that provide `drivers`, in an order in which they load. */
  files(drivers: Drivers): string[] {
    return [...new Set(Object.values(drivers).flatMap((module) => (module ? this.#index.files(module) : [])))];
  }

  lacking(options: string[]): VmError {
    const { name, release } = this.#kernel;
    const remedy = options.every((option) => this.#setting(option) === 'm')
      ? `They are modules, and were not found. Give its .deb, or a folder with the image and lib/modules/${release}.`
      : 'Build the kernel with that, or choose another, such as debian:6.12.';
    return new VmError(`Cannot boot ${name}: it lacks ${listOf(options)}. ${remedy}`);
  }
}
