import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { writeDeclaration } from '../../../src/typings/write.js';
import { cFile } from '../../support/bpf.js';

const path = cFile(`
struct bpf_iter__task { struct bpf_iter_meta *meta; struct task_struct *task; };
SEC("tc") int at_tc(struct __sk_buff *skb) { return skb->len; }
SEC("sk_skb") int stream(struct __sk_buff *skb) { return skb->len; }
SEC("sk_msg") int message(struct sk_msg_md *msg) { return msg->size; }
SEC("xdp/devmap") int egress(struct xdp_md *xdp) { return xdp->egress_ifindex; }
SEC("iter/task") int list(struct bpf_iter__task *ctx) { return !ctx->task; }`);
const declared = readFileSync(writeDeclaration(path).path, 'utf8');

/** The names of the fields in the type that a program's `ctx` takes, or with `index` 1, gives back. */
function fieldsOf(program: string, index = 0) {
  const name = new RegExp(`${program}: bpf.Program<(.*)>`).exec(declared)![1]!.split(', ')[index];
  return new RegExp(`interface ${name} \\{[^}]*`).exec(declared)![0].match(/\w+(?=\??: \S+;)/g);
}

test.each([
  { program: 'at_tc', field: 'vlan_tci' },
  { program: 'stream', field: 'local_port' },
  { program: 'message', field: 'sk' },
  { program: 'egress', field: 'egress_ifindex' },
  { program: 'list', field: 'task' },
])('the declared context of $program takes $field', ({ program, field }) => {
  expect(fieldsOf(program)).toContain(field);
});

test("a message's bytes are not in its context", () => {
  expect(fieldsOf('message')).not.toContain('data');
});

test('tc gives no tag back in its context', () => {
  expect(fieldsOf('at_tc', 1)).not.toContain('vlan_tci');
});
