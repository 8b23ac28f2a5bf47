// Tests a program together with the C library that fills its maps. ffi-napi needs vitest's default pool, `forks`.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import ffi from 'ffi-napi';
import { beforeAll, expect, test } from 'vitest';
import { XDP, openSpec, skipIfIncapable } from 'ebpftest';
import { eth, ipv4, packet, udp } from 'ebpftest/packet';

skipIfIncapable();

const spec = openSpec(new URL('./firewall.bpf.c', import.meta.url));
const from = (src: string) => ({ data: packet(eth(), ipv4({ src }), udp()) });

let control: {
  firewall_block(map: number, network: string, length: number, id: number): number;
  firewall_hits(map: number, address: string): number;
};

// A real project would open the library that its own build made.
beforeAll(() => {
  const folder = mkdtempSync(join(tmpdir(), 'control-'));
  const library = join(folder, 'libcontrol.so');
  const source = fileURLToPath(new URL('./control.c', import.meta.url));
  execFileSync('cc', ['-shared', '-fPIC', '-o', library, source, '-lbpf']);
  control = ffi.Library(library, {
    firewall_block: ['int', ['int', 'string', 'uint', 'uint']],
    firewall_hits: ['int', ['int', 'string']],
  });
  return () => rmSync(folder, { recursive: true });
});

test('the program drops what the library blocks, and the library sees the hits', () => {
  const { programs, maps } = spec.load();

  expect(control.firewall_block(maps.blocked.fd, '192.0.2.0', 24, 7)).toBe(0);

  expect(programs.firewall.run(from('192.0.2.9')).retval).toBe(XDP.DROP);
  expect(programs.firewall.run(from('192.0.3.9')).retval).toBe(XDP.PASS);
  expect(control.firewall_hits(maps.blocked.fd, '192.0.2.1')).toBe(1);
  expect(maps.blocked.entries()).toEqual([
    [
      { length: 24, address: 0xc0000200 },
      { id: 7, hits: 1 },
    ],
  ]);
});

test('the library reports a full map', () => {
  const { blocked } = spec.load({ maps: { blocked: { maxEntries: 1 } } }).maps;
  blocked.set('10.0.0.0/8', { id: 1 });

  expect(control.firewall_block(blocked.fd, '192.0.2.0', 24, 2)).toBe(-constants.errno.ENOSPC);
});
