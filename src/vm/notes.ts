/** Small answers that are kept between runs. */
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { keyOf, storeFolder } from './store.js';

/** An answer that was slow to find, and what it depended on. */
export interface Note {
  answer: string;
  basis: string;
}

const pathOf = (question: string): string => join(storeFolder(), `${keyOf('note', question)}.json`);

export function readNote(question: string): Note | undefined {
  try {
    const { answer, basis } = JSON.parse(readFileSync(pathOf(question), 'utf8')) as Partial<Note>;
    return typeof answer === 'string' && typeof basis === 'string' ? { answer, basis } : undefined;
  } catch {
    return undefined;
  }
}

/** The folder of the store that a note's answer names, unless it has been deleted since. */
export function notedFolder(note: Note | undefined): string | undefined {
  const folder = note && join(storeFolder(), note.answer);
  return folder && existsSync(folder) ? folder : undefined;
}

export function writeNote(question: string, note: Note): void {
  try {
    const path = pathOf(question);
    writeFileSync(`${path}.${process.pid}`, JSON.stringify({ question, ...note }));
    renameSync(`${path}.${process.pid}`, path);
  } catch {
    // A note only saves time.
  }
}
