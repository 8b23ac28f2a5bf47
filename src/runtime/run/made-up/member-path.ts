/** Finds a member of a struct by a path such as `se.run_node` or `pid_links[1]`. */
import type { CType } from '../../../object/ctype.js';
import { EbpftestError } from '../../../support/errors.js';
import { suggestion } from '../../../support/names.js';
import { formatValue } from '../../../values/format.js';

export interface Part {
  readonly type: CType;
  readonly offset: number;
}

const PATH = /^\w+(\.\w+|\[\d+\])*$/;

function step({ type, offset }: Part, name: string): Part {
  if (name.startsWith('[')) {
    const index = Number(name.slice(1, -1));
    if (type.kind !== 'array' || index >= type.length)
      throw new EbpftestError('ERR_NAME', `${type.name} has no element ${index}.`);
    return { type: type.element, offset: offset + index * type.element.size };
  }
  if (type.kind !== 'struct') {
    const advice =
      type.kind === 'pointer' ? ' at() does not follow pointers: call it on the struct that is pointed to.' : '';
    throw new EbpftestError('ERR_NAME', `${type.name} has no member ${name}.${advice}`);
  }
  const member = type.members.find((one) => one.name === name);
  if (!member) {
    const known = type.members.map((one) => one.name);
    throw new EbpftestError('ERR_NAME', `${type.name} has no member ${name}. ${suggestion(name, known)}`);
  }
  if (member.bits)
    throw new EbpftestError('ERR_ARGUMENT', `${name} is a bit field of ${type.name}, and has no address.`);
  return { type: member.type, offset: offset + member.offset };
}

export function memberAt(whole: Part, path: unknown): Part {
  if (typeof path !== 'string' || !PATH.test(path)) {
    throw new EbpftestError(
      'ERR_ARGUMENT',
      `at() takes a member's name or path, such as 'mnt' or 'pid_links[1]', not ${formatValue(path)}.`,
    );
  }
  return path.match(/\w+|\[\d+\]/g)!.reduce(step, whole);
}
