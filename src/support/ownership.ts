/** Hands files that root created under sudo to the user who ran it. */
import { lchownSync, lstatSync, readdirSync, realpathSync } from 'node:fs';
import type { Stats } from 'node:fs';
import { basename, dirname, join } from 'node:path';

/** The user who ran `sudo`, when this process is root by way of it. */
export function sudoUser(): { uid: number; gid: number } | undefined {
  const uid = Number(process.env.SUDO_UID);
  const gid = Number(process.env.SUDO_GID);
  const underSudo = process.geteuid?.() === 0 && Number.isInteger(uid) && uid > 0 && Number.isInteger(gid);
  return underSudo ? { uid, gid } : undefined;
}

/** Hands something that this process just created to the user behind `sudo`. A link is not followed. */
export function chownToSudoUser(path: string): void {
  const user = sudoUser();
  if (user) lchownSync(path, user.uid, user.gid);
}

/** Folders of tools, where a file that changed during a run was written by it. Not all file systems date a birth. */
const TOOLS_FOLDER = /\/(node_modules\/\.vite[^/]*|coverage)(\/|$)/;

/** Installed packages and git's store are large, and no run writes there. */
const isPassedOver = (folder: string, name: string): boolean =>
  name === '.git' || (basename(folder) === 'node_modules' && (name[0] !== '.' || name === '.pnpm'));

/**
 * Hands to the user behind `sudo` whatever root has created at or under these real paths since a time, where that
 * user could have created it too. It follows no link, and stays on each path's file system.
 */
export function chownCreatedToSudoUser(paths: Iterable<string>, sinceMs: number): void {
  const user = sudoUser();
  if (!user) return;
  const mayWrite = ({ uid, gid, mode }: Stats): boolean =>
    uid === user.uid || (mode & (gid === user.gid ? 0o022 : 0o002)) !== 0;

  const visit = (path: string, inWritable: boolean, device?: number): void => {
    try {
      const stats = lstatSync(path);
      if (device !== undefined && stats.dev !== device) return;
      const born =
        stats.birthtimeMs ||
        (TOOLS_FOLDER.test(path) && (stats.isDirectory() || stats.nlink === 1) ? stats.ctimeMs : 0);
      const given = inWritable && stats.uid === 0 && born >= sinceMs;
      if (given) chownToSudoUser(path);
      if (!stats.isDirectory()) return;
      for (const entry of readdirSync(path, { withFileTypes: true })) {
        // A folder that has not changed has gained no file.
        if (isPassedOver(path, entry.name) || (stats.ctimeMs < sinceMs && entry.isFile())) continue;
        visit(join(path, entry.name), given || mayWrite(stats), stats.dev);
      }
    } catch {
      // Gone meanwhile, or on a file system that has no owners.
    }
  };
  for (const path of paths) {
    try {
      if (realpathSync(path) === path) visit(path, mayWrite(lstatSync(dirname(path))));
    } catch {
      // Never made.
    }
  }
}
