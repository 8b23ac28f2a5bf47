/** The numbers of the commands, as `COMMANDS` in native/core/session.h has them. */
// prettier-ignore
const NAMES = [
  'ping', 'describeSystem', 'countCpus', 'listCpus', 'readFile', 'listFolder', 'openPrivateNetwork',
  'linkObjects', 'dumpBtf', 'loadObject', 'closeObject', 'tryProgram', 'describeProgram', 'runProgram', 'timeRuns',
  'createMap', 'openMapById', 'describeMap', 'closeFd', 'mapLookup', 'mapPop', 'mapUpdate', 'mapDelete',
  'mapNextKey', 'mapLookupBatch', 'mapUpdateBatch', 'mapMemory', 'unmapMemory', 'readMemory', 'writeMemory',
  'openPerfEvent', 'lostSamples',
] as const;

export const Command = Object.fromEntries(NAMES.map((name, number) => [name, number])) as Readonly<
  Record<(typeof NAMES)[number], number>
>;
