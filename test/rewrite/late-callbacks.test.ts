/** What the kernel runs after the run would write into the log of another. These need no kernel that has the kfunc. */
import { expect, test } from 'vitest';
import { programsOf } from '../../src/object/model.js';
import { readObject } from '../../src/object/read.js';
import { CallSites } from '../../src/rewrite/analysis/call-sites.js';
import { recordPrints } from '../../src/rewrite/printk.js';
import { targetsOf } from '../../src/rewrite/stubs/targets.js';
import { checkReached } from '../../src/runtime/plan/reachability.js';
import { compileText } from '../support/objects.js';

test.each([
  { setter: 'bpf_wq_set_callback_impl', args: 'ctx, later, 0, 0' },
  { setter: 'bpf_task_work_schedule_resume_impl', args: 'ctx, ctx, ctx, later' },
  { setter: 'bpf_task_work_schedule_signal', args: 'ctx, ctx, ctx, later' },
])('a callback given to $setter is neither mocked nor captured', ({ setter, args }) => {
  const object = readObject(
    compileText(`extern int ${setter}(void *, void *, void *, void *) __ksym;
    static int later(void *map) { return bpf_printk("late"); }
    SEC("tc") int arm(void *ctx) { return ${setter}(${args}); }`),
  );
  const subject = { name: 'x.o', object, sites: new CallSites(object), packs: new Map() };
  const requests = [{ name: 'bpf_trace_printk', role: 'mock' as const }];
  const says = new RegExp(`callback later\\(\\).*Mock ${setter}\\b`);
  const targets = targetsOf(subject, requests, { kernelBtf: () => undefined });
  expect(() => checkReached(subject, programsOf(object), [], targets)).toThrow(says);
  expect(() => recordPrints(object, programsOf(object), 3)).toThrow(says);
});
