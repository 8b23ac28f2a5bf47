import { dirname, join } from 'node:path';

/** Where a run writes: in the project, and in vite's folders of a workspace that holds it. */
export function placesOf(root: string): string[] {
  const places = [root];
  for (let folder = dirname(root); folder !== dirname(folder); folder = dirname(folder))
    places.push(join(folder, 'node_modules/.vite'), join(folder, 'node_modules/.vite-temp'));
  return places;
}
