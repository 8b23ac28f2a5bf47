/** Reads the options `mock`, `spy` and `fake`, and refuses a name that is given two roles. */
import type { LoadOptions } from '../../api/spec.js';
import type { TargetRequest } from '../../rewrite/stubs/targets.js';
import { EbpftestError } from '../../support/errors.js';

export function requestsIn({ mock = [], spy = [], fake = {}, call = [] }: LoadOptions): TargetRequest[] {
  const requests: TargetRequest[] = [
    ...[...new Set(mock)].map((name) => ({ name, role: 'mock' as const })),
    ...[...new Set(spy)].map((name) => ({ name, role: 'spy' as const })),
    ...Object.entries(fake).map(([name, other]) => ({ name, role: 'fake' as const, fake: other })),
  ];
  for (const { name, role, fake: other } of requests) {
    const otherRole = requests.find((request) => request.name === name && request.role !== role)?.role;
    const clash = otherRole ?? (role === 'mock' && call.includes(name) ? 'call' : undefined);
    if (clash) throw new EbpftestError('ERR_ARGUMENT', `${name} is named in both ${role} and ${clash}. Choose one.`);
    if (requests.some((request) => request.name === other)) {
      throw new EbpftestError(
        'ERR_ARGUMENT',
        `${other} stands in for ${name}, so its calls are recorded in mocks.${name}. It cannot be mocked itself.`,
      );
    }
  }
  return requests;
}
