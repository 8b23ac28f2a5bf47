import { expect, test } from 'vitest';
import { skipIfIncapable } from 'ebpftest';
import spec from './redirect.bpf.c';

skipIfIncapable();

const [TCP, UDP] = [6, 17];
const [REFUSE, PROCEED] = [0, 1];

// The context's fields are plain integers that hold network order.
const port = (number: number) => ((number & 255) << 8) | (number >> 8);
const address = (text: string) => Buffer.from(text.split('.').map(Number)).readUInt32LE();
const service = { user_ip4: address('10.96.0.1'), user_port: port(443) };

function load(backend: object) {
  const { programs, maps } = spec.load();
  maps.backends.set({ address: '10.96.0.1', port: 443 }, backend);
  return programs.redirect;
}

test("sends a service's connections to its backend", () => {
  const redirect = load({ address: '192.168.1.7', port: 8443 });

  expect(redirect.run({ ctx: { ...service, protocol: TCP } })).toMatchObject({
    retval: PROCEED,
    ctx: { user_ip4: address('192.168.1.7'), user_port: port(8443) },
  });
});

test('leaves UDP alone', () => {
  const redirect = load({ address: '192.168.1.7', port: 8443 });

  expect(redirect.run({ ctx: { ...service, protocol: UDP } })).toMatchObject({ retval: PROCEED, ctx: service });
});

test('refuses a connection to a service that has no backend', () => {
  expect(load({}).run({ ctx: { ...service, protocol: TCP } }).retval).toBe(REFUSE);
});
