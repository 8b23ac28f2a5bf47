import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './scratch.js';

export const readPage = (page: string) => readFileSync(join(root, page), 'utf8');

/** The code blocks of one language in a page of the manual. */
export const blocksOf = (page: string, language: string) =>
  [...readPage(page).matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\`$`, 'gm'))].map(([, code]) => code);

/** The links of a page that stay in the project, each with its path from the project's root. */
export const linksOf = (page: string) =>
  [...readPage(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([, path, anchor]) => ({
    path: path ? join(page, '..', path).replace(/\/$/, '') : page,
    anchor,
  }));
