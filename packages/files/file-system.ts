/** Makes every file of a file system durable with one call, where that can be trusted. */
import { type FileHandle, statfs } from "node:fs/promises";
import { release } from "node:os";
import { type NativeFiles, nativeFiles, settling } from "./native.js";

/** ext4, XFS and tmpfs. Others, FUSE among them, may answer without having synced. */
const TRUSTED_TYPES = [0xef53, 0x58465342, 0x01021994];
/** Earlier ones leave some failures of syncfs unreported. */
const LEAST_LINUX = [5, 17];

export async function canSyncFileSystem(path: string): Promise<boolean> {
  if (process.platform !== "linux" || !nativeFiles()) return false;
  const [major, minor] = release().split(/\D/).map(Number);
  const recent = (major - LEAST_LINUX[0] || minor - LEAST_LINUX[1]) >= 0;
  return recent && TRUSTED_TYPES.includes((await statfs(path)).type);
}

/** It reports the failed writes since `folder` was opened. */
export async function syncFileSystem(folder: FileHandle): Promise<void> {
  await settling((done) => (nativeFiles() as NativeFiles).syncFileSystem(folder.fd, done));
}
