import { expect, test } from 'vitest';
import { ANY, TC, skipIfIncapable } from 'ebpftest';
import spec from './router.bpf.c';

test('drops the packet when charging fails', () => {
  skipIfIncapable();
  const { programs, mocks } = spec.load({ mock: ['charge'] });

  mocks.charge.expect(ANY, { cost: 42 }).returns(-1);

  expect(programs.meter.run().retval).toBe(TC.SHOT);
});

test('hands the packet to the next stage, with its class in cb[0]', () => {
  skipIfIncapable();
  const { programs, mocks } = spec.load({ mock: ['deliver'] });

  mocks.deliver.expect(expect.objectContaining({ cb: [7] })).returns(TC.REDIRECT);

  expect(programs.ingress.run().retval).toBe(TC.REDIRECT);
});
