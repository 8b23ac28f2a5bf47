import { lchownSync, mkdirSync } from 'node:fs';
import { dirname, resolve } from 'node:path';

/** The user who ran `sudo`, when this process is root by way of it. */
export function sudoUser(): { uid: number; gid: number } | undefined {
  const uid = Number(process.env.SUDO_UID);
  const gid = Number(process.env.SUDO_GID);
  const underSudo = process.geteuid?.() === 0 && Number.isInteger(uid) && uid > 0 && Number.isInteger(gid);
  return underSudo ? { uid, gid } : undefined;
}

/** Hands something that this process just created to the user behind `sudo`. A link is not followed. */
export function giveBack(path: string): void {
  const user = sudoUser();
  if (user) lchownSync(path, user.uid, user.gid);
}

/** Like `mkdir -p`, and the folders that it creates belong to the user behind `sudo`. */
export function makeUsersFolder(path: string): void {
  const first = mkdirSync(path, { recursive: true });
  if (first === undefined) return;
  for (let folder = resolve(path); folder !== dirname(resolve(first)); folder = dirname(folder)) giveBack(folder);
}
