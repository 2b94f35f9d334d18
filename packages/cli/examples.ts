/** The examples in each command's help. A test parses them all, and wants one for every command. */
import type { Command } from "commander";

/** Each appears under the command that it runs, and under the group of commands that holds that one. */
export const EXAMPLES: readonly string[] = [
  "put report.pdf docs/2030/report.pdf",
  "put a.jpg b.jpg photos/holiday/",
  "put --recursive ./site web/site",
  "get docs/2030/report.pdf",
  "get --recursive web/site ./site",
  "cat logs/monday.txt logs/tuesday.txt",
  "cp run.sh s3://tools/",
  "cp --recursive s3://web/site ./site",
  "sync ./pictures s3://photos/pictures",
  "sync --delete --dry-run s3://photos/pictures ./pictures",
  "ls",
  "ls photos/holiday/",
  "stat photos/holiday/a.jpg",
  "rm photos/holiday/a.jpg photos/holiday/b.jpg",
  "rm --recursive --dry-run web/site",
  "undelete docs/2030/report.pdf",
  "set docs/2030/report.pdf --tag team=finance --retain governance:30d",
  "presign docs/2030/report.pdf --expires-in 2h",
  "bucket create photos --code 4+2",
  "bucket ls",
  "bucket rm scratch --force",
  "bucket quota photos 500GiB",
  "bucket recode photos 10+4",
  "bucket rules docs --versioning on",
  "bucket expire logs/debug/ --after 30d",
  "status --watch",
  "repairs --watch",
  "wait --timeout 10m",
  "doctor --endpoint host1:7400",
  "scrub --timeout 12h",
  "rebalance",
  "compact photos",
  "recover",
  "node ls",
  "node drain 3f9c01a7b2d4",
  "node resume 3f9c01a7b2d4",
  "node remove 3f9c01a7b2d4",
  "repair limit --cluster 200MiB --node 50MiB",
  "repair approve",
  "maintenance start --for 2h",
  "maintenance end",
  "key create backup --write backups --read photos --expires-in 90d",
  "key ls",
  "key revoke RG0123456789ABCDEF01",
  "master-key rotate",
  "admin-token --secret-file /etc/regrow/secret",
  "metadata export cluster.meta --metadata .regrow/metadata",
  "metadata import cluster.meta --metadata postgres://regrow@db/regrow",
  "metadata tolerance 3",
  "codes 4+2",
  "codes --nodes 12 --tolerate 3 --max-overhead 1.5",
  "plan --disks 48 --hosts 8 --disk-size 20TiB --disk hdd --network 10Gbit",
  "codec encode 4+2 film.mp4 chunks",
  "codec decode chunks film.mp4",
  "codec assist chunks/0.chunk 0.message --lost 1 --helpers 0,2,3,4,5",
  "codec rebuild chunks/1.chunk 0.message 2.message 3.message 4.message 5.message",
  "dev --nodes 8",
  "demo --folder /usr/include",
  "coordinator --listen 0.0.0.0:7400 --metadata redis://meta:6379 --secret-file secret",
  "storage-node --dir /disk1 --listen host1:7410 --endpoint coord1:7400 --secret-file secret",
  "repair-agent --dir /disk1 --endpoint coord1:7400 --secret-file secret",
  "s3-gateway --listen 0.0.0.0:7402 --endpoint coord1:7400 --secret-file secret",
  "steward --endpoint coordinator:7400 --secret-file secret",
  "completion bash",
];

export function addExamples(parent: Command, path = ""): void {
  for (const command of parent.commands) {
    const name = `${path}${command.name()} `;
    const lines = EXAMPLES.filter((line) => `${line} `.startsWith(name)).map(
      (line) => `  regrow ${line}`,
    );
    command.addHelpText("after", `\nExample${lines.length > 1 ? "s" : ""}:\n${lines.join("\n")}`);
    addExamples(command, name);
  }
}
