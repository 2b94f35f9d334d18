import type { Command } from "commander";
import type { wire } from "../../protocol/index.js";
import { withCluster } from "../connection.js";
import { note, print, table, wantsJson } from "../output.js";
import { durationOfAtLeast } from "../units.js";
import { type Flags, secretFlags } from "./service-command.js";

const RIGHTS = ["read", "write", "admin"] as const;

type CreateFlags = Partial<Record<(typeof RIGHTS)[number], string[]>> & { expiresIn?: number };

function collectBuckets(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(",").map((name) => name.trim())];
}

function describe({ id, name, grants, createdAtMs, expiresAtMs }: wire.KeyRecord) {
  return {
    id,
    name,
    grants: grants.map(({ bucket, right }) => ({ bucket, right: right.toLowerCase() })),
    createdAt: new Date(createdAtMs).toISOString(),
    expiresAt: expiresAtMs > 0 ? new Date(expiresAtMs).toISOString() : null,
  };
}

export function addKeyCommands(program: Command): void {
  const key = program.command("key").description("create, list and revoke users' keys");
  key
    .command("create [name]")
    .description("make a key, and print its secret this once")
    .option("--read <buckets>", "get and list in these; * is every bucket", collectBuckets)
    .option("--write <buckets>", "also put and delete", collectBuckets)
    .option(
      "--admin <buckets>",
      "also create, recode and delete them; on *, run the cluster",
      collectBuckets,
    )
    .option("--expires-in <duration>", "default: never", durationOfAtLeast(1))
    .action(create);
  key
    .command("ls")
    .description("list keys, without their secrets")
    .action((_: unknown, command: Command) =>
      withCluster(command, async ({ admin }) => {
        const keys = (await admin.listKeys()).map(describe);
        const rows = keys.map(({ id, name, grants, expiresAt }) => [
          id,
          name,
          grants.map(({ bucket, right }) => `${right}:${bucket}`).join(" "),
          expiresAt ?? "never",
        ]);
        print(command, keys, table([["KEY", "NAME", "RIGHTS", "EXPIRES"], ...rows]));
      }),
    );
  key
    .command("revoke <id>")
    .description("delete a key, by its id or its token")
    .action((given: string, _: unknown, command: Command) =>
      withCluster(command, async ({ admin }) => {
        // Whoever has a leaked token in hand will paste it, or its secret, and neither is echoed.
        const [id] = given.split(":");
        if (!(await admin.listKeys()).some((known) => known.id === id))
          throw new Error("there is no key of that id: see `regrow key ls`");
        await admin.revokeKey(id);
        print(command, { id }, `revoked ${id}`);
      }),
    );
  program
    .command("master-key")
    .description("look after the key that encryption depends on")
    .command("rotate")
    .description(
      "wrap the cluster's keyring by the first line of the coordinators' --master-key-file",
    )
    .option(
      "--force",
      "go ahead although the old master key is lost, and with it what it protected",
    )
    .action(({ force }: Flags, command: Command) =>
      withCluster(command, async ({ admin }) => {
        const { unopened, changed } = await admin.rotateMasterKey(force);
        if (!changed) {
          throw new Error(
            "nothing was rotated: the first line of this coordinator's file already wraps the keyring. If you have changed the file, keep the old line, and run this again once every coordinator has the change",
          );
        }
        const done =
          "rotated: the cluster now needs only the first line, but earlier exports need the old one";
        const lost = `${done}\nwhat was encrypted under a master key that is not in the file stays unreadable`;
        print(command, { unopened }, unopened > 0 ? lost : done);
      }),
    );
  const adminToken = program
    .command("admin-token")
    .description("print the administrator's token for a cluster secret")
    .action(printAdminToken);
  for (const option of secretFlags()) adminToken.addOption(option);
}

async function printAdminToken({ secret, secretFile }: Flags, command: Command): Promise<void> {
  const { Secrets } = await import("../../credentials/index.js");
  const token = new Secrets({ secret, secretFile }).adminToken();
  if (!token) command.error("give --secret-file, or set REGROW_SECRET_FILE or REGROW_SECRET");
  print(command, { token }, token);
}

function create(name: string | undefined, flags: CreateFlags, command: Command): Promise<void> {
  const grants = RIGHTS.flatMap((right) =>
    (flags[right] ?? []).map((bucket) => ({ bucket, right: right.toUpperCase() as wire.Right })),
  );
  if (grants.length === 0)
    command.error("give the key a right: --read, --write or --admin, with buckets or *");
  const expiresAtMs = flags.expiresIn ? Date.now() + flags.expiresIn : 0;
  return withCluster(command, async ({ admin }) => {
    const key = await admin.createKey({ name: name ?? "", grants, expiresAtMs });
    const secrets = { accessKey: key.id, secretKey: key.secret, token: `${key.id}:${key.secret}` };
    const rows = [
      ["access key", secrets.accessKey],
      ["secret key", secrets.secretKey],
      ["token", secrets.token],
    ];
    print(command, { ...describe(key), ...secrets }, table(rows));
    if (key.wrappedSecret.length === 0 && !wantsJson(command))
      note("the secret is stored in the clear until the coordinators have a --master-key-file");
  });
}
