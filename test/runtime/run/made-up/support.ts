import { openSpec } from '../../../../src/index.js';
import { GPL, cFile } from '../../../support/bpf.js';

const PRELUDE = `/* The registers by the kernel's own names, as in vmlinux.h, which BPF_KSYSCALL needs. */
#ifdef __TARGET_ARCH_x86
#define __VMLINUX_H__
struct pt_regs { unsigned long di, si, dx, cx, r8, r9, r10, ax, sp; } __attribute__((preserve_access_index));
#else
#include <linux/ptrace.h>
#endif
#include <bpf/bpf_tracing.h>
#include <bpf/bpf_core_read.h>
#pragma clang attribute push(__attribute__((preserve_access_index)), apply_to = record)
struct inode { unsigned long i_ino; };
struct file { struct inode *f_inode; };
struct task_struct { int pid, tgid; char comm[16]; struct task_struct *group_leader, *real_parent; };
#pragma clang attribute pop
__s64 seen[10];
char text[32];
`;

/** A few lines of a tracer, which can leave what it finds in `seen` and `text`. */
export const tracerFile = (code: string) => cFile(GPL + PRELUDE + code);
export const tracer = (code: string) => openSpec(tracerFile(code));
