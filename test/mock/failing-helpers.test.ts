import { expect, test } from 'vitest';
import { ANY, openSpec, skipIfIncapable } from '../../src/index.js';

skipIfIncapable();
const spec = openSpec(new URL('./failing-helpers.bpf.c', import.meta.url));

test.each([
  ['bpf_skb_load_bytes', 'load_bytes'],
  ['bpf_probe_read_user', 'probe'],
  ['bpf_skb_get_tunnel_key', 'tunnel'],
  ['bpf_map_pop_elem', 'pop'],
  ['bpf_xdp_load_bytes', 'xdp_load_bytes'],
])('%s, made to fail, leaves in its output what the real one leaves when it fails', (helper, program) => {
  const real = spec.load().programs[program].run().retval;
  const { programs, mocks } = spec.load({ mock: [helper] });
  mocks[helper].mockReturnValue(-14);

  expect(programs[program].run().retval).toBe(real);
});

test('a helper that succeeds leaves an output that the test did not set', () => {
  const { programs, mocks } = spec.load({ mock: ['bpf_skb_load_bytes'] });
  mocks.bpf_skb_load_bytes.mockReturnValue(0);

  expect(programs.load_bytes.run().retval).toBe(7);
});

test('sets() writes also where the helper fails', () => {
  const { programs, mocks } = spec.load({ spy: ['bpf_skb_load_bytes'] });
  mocks.bpf_skb_load_bytes
    .expect(ANY, ANY, ANY, ANY)
    .returns(-14)
    .sets({ to: Uint8Array.of(9) });

  expect(programs.load_bytes.run().retval).toBe(9);
});
