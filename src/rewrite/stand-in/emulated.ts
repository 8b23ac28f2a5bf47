/**
 * Helpers whose work a stand-in does itself, since the real ones need a packet, a file or a task that the kernel owns.
 * Each takes its arguments in r1 to r5 and leaves its result in r0, as the helper does.
 */
import type { MapDeclaration } from '../../object/declarations.js';
import { Helper, helperNumber } from '../helpers/helpers.js';
import { BUFFER, BUFFER_SIZE, CONTEXT, END, LENGTH, MADE_UP, START, WORD, ZEROS } from './context-memory.js';
import type { PageCode } from './page-code.js';

export type Emulation = (code: PageCode) => void;

const [E2BIG, ENOMEM, EFAULT, EINVAL, EOVERFLOW] = [7, 12, 14, 22, 75];
const [CREATE, NO_EXIST] = [1, 1];
const BYTES = CONTEXT + BUFFER;

const call = (code: PageCode, name: string): PageCode => code.callHelper(helperNumber(name)!);

/** Runs `body`, which may jump to `failed` to give `-errno`. */
function orFailing(code: PageCode, errno: number, body: (failed: symbol) => void): void {
  const [failed, done] = [Symbol(), Symbol()];
  body(failed);
  code.goto(done).mark(failed).op('r0', '=', -errno).mark(done).op('r0', '=', 'r0');
}

export const PACKET_HELPERS: Readonly<Record<string, Emulation>> = {
  // (skb, offset, to, len). A read from address 0 fails and zeroes its target, as the helper does.
  bpf_skb_load_bytes(code) {
    code.lowerHalf('r2').op('r5', '=', 'r2').op('r5', '+=', 'r4').word('r0', LENGTH).op('r1', '=', 'r3');
    code.op('r3', '=', 0).unless('r5', '>', 'r0', () => {
      code.page('r3', MADE_UP).load('r3', 8, 'r3', 0).op('r3', '+=', BUFFER).op('r3', '+=', 'r2');
    });
    code.op('r2', '=', 'r4').callHelper(Helper.PROBE_READ_KERNEL);
    orFailing(code, EFAULT, (failed) => code.jumpIf('r0', '!=', 0, failed));
  },
  // (skb, offset, from, len, flags)
  bpf_skb_store_bytes: (code) =>
    orFailing(code, EFAULT, (failed) => {
      code.lowerHalf('r2').jumpIf('r2', '>', BUFFER_SIZE, failed).jumpIf('r4', '>', BUFFER_SIZE, failed);
      code.op('r5', '=', 'r2').op('r5', '+=', 'r4').word('r0', LENGTH).jumpIf('r5', '>', 'r0', failed);
      code.page('r1', BYTES).op('r1', '+=', 'r2').op('r2', '=', 'r4').callHelper(Helper.PROBE_READ_KERNEL);
    }),
  // (skb, len). The packet is in one piece already.
  bpf_skb_pull_data: (code) =>
    orFailing(code, ENOMEM, (failed) => {
      code.lowerHalf('r2').word('r0', LENGTH).jumpIf('r2', '>', 'r0', failed).op('r0', '=', 0);
    }),
  // (msg, start, end, flags)
  bpf_msg_pull_data: (code) =>
    orFailing(code, EINVAL, (failed) => {
      code.lowerHalf('r2').lowerHalf('r3').jumpIf('r4', '!=', 0, failed).jumpIf('r3', '<=', 'r2', failed);
      code.word('r0', LENGTH).jumpIf('r3', '>', 'r0', failed);
      code
        .page('r1', START)
        .store('r1', 0, 4, 'r2')
        .store('r1', END - START, 4, 'r3')
        .op('r0', '=', 0);
    }),
};

/** Puts the address of the output's end in r1. */
const outputEnd = (code: PageCode): PageCode =>
  code
    .word('r0', LENGTH)
    .op('r0', '&=', BUFFER_SIZE - 1)
    .page('r1', BYTES)
    .op('r1', '+=', 'r0');

/** Adds the length in r0 to the output's. */
function advance(code: PageCode, name: string): void {
  code.page('r1', LENGTH).load('r2', 4, 'r1', 0).op('r2', '+=', 'r0');
  orFailing(code, EOVERFLOW, (failed) => {
    code.unless('r2', '<', BUFFER_SIZE, () => code.trap({ name, why: 'output full' }).goto(failed));
    code.store('r1', 0, 4, 'r2').op('r0', '=', 0);
  });
}

export const OUTPUT_HELPERS: Readonly<Record<string, Emulation>> = {
  // (seq, data, len)
  bpf_seq_write(code) {
    code
      .page('r1', WORD)
      .store('r1', 0, 4, 'r3')
      .unless('r3', '>', BUFFER_SIZE, () => {
        outputEnd(code)
          .op('r4', '=', 'r2')
          .op('r2', '=', 'r3')
          .op('r3', '=', 'r4')
          .callHelper(Helper.PROBE_READ_KERNEL);
      });
    advance(code.word('r0', WORD), 'bpf_seq_write');
  },
  // (seq, fmt, fmt_size, data, data_len). bpf_snprintf formats in the same way, and counts the NUL.
  bpf_seq_printf(code) {
    call(outputEnd(code).op('r3', '=', 'r2').op('r2', '=', BUFFER_SIZE), 'bpf_snprintf');
    code.unless('r0', 's<=', 0, () => advance(code.op('r0', '-=', 1), 'bpf_seq_printf')).op('r0', '=', 'r0');
  },
};

export const STORAGE_HELPERS = /^bpf_(task|sk|inode|cgrp)_storage_(get|delete)$/;

/** (map, owner, value, flags), on a hash map whose key is the owner's address. */
export function storageHelper(name: string, { symbol }: MapDeclaration): Emulation {
  const onKey = (code: PageCode, helper: string): PageCode =>
    call(code.symbolAddress('r1', symbol).page('r2', WORD), helper);
  if (name.endsWith('delete')) {
    return (code) =>
      orFailing(code, EINVAL, (failed) => {
        onKey(code.jumpIf('r2', '==', 0, failed).page('r1', WORD).store('r1', 0, 8, 'r2'), 'bpf_map_delete_elem');
      });
  }
  return (code) =>
    orFailing(code, 0, (failed) => {
      code.jumpIf('r2', '==', 0, failed).jumpIf('r4', '>', CREATE, failed).page('r1', WORD).store('r1', 0, 8, 'r2');
      code.unless('r4', '!=', CREATE, () => {
        code.unless('r3', '!=', 0, () => code.page('r3', ZEROS)).op('r4', '=', NO_EXIST);
        onKey(code, 'bpf_map_update_elem').op('r0', '<<=', 32).op('r0', 's>>=', 32);
        code.unless('r0', '!=', -E2BIG, () => code.trap({ name, why: 'storage full' }));
      });
      onKey(code, 'bpf_map_lookup_elem');
    });
}
