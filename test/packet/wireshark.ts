import { join } from 'node:path';
import { writePcap } from '../../src/packet/index.js';
import { scratch, shell } from '../support/scratch.js';

export const hex = (text: string) => new Uint8Array(Buffer.from(text.replace(/\s/g, ''), 'hex'));

/** Runs one of Wireshark's tools, which must succeed. */
export function tool(...command: string[]) {
  const { status, stdout, stderr } = shell(command);
  if (status !== 0) throw new Error(`${command[0]} ended with ${status}: ${stderr}`);
  return stdout;
}

/** For each packet, the given fields as tshark prints them. One that occurs in several layers is joined by commas. */
export function tshark(capture: string | Uint8Array[], fields: string[]): Record<string, string>[] {
  const path = typeof capture === 'string' ? capture : join(scratch(), 'packets.pcap');
  if (typeof capture !== 'string') writePcap(path, capture);
  const names = [...new Set(fields)];
  const checks = ['ip', 'tcp', 'udp'].flatMap((name) => ['-o', `${name}.check_checksum:TRUE`]);
  const stateless = ['-o', 'tcp.relative_sequence_numbers:FALSE', '-o', 'tcp.analyze_sequence_numbers:FALSE'];
  const output = tool(
    'tshark',
    '-nr',
    path,
    ...checks,
    ...stateless,
    '-T',
    'fields',
    ...names.flatMap((name) => ['-e', name]),
  );
  const rows = output.split('\n').slice(0, -1);
  return rows.map((row) => Object.fromEntries(row.split('\t').map((value, i) => [names[i], value])));
}
