// Makes a cluster's secrets and certificates, as files for `kubectl create -f`.
import { execFileSync } from "node:child_process";
import { randomBytes, X509Certificate } from "node:crypto";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { isIP } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";

const AUTHORITY_DAYS = "3650";
const CERTIFICATE_DAYS = "730";
const USAGE = `Usage: node deploy/make-secrets.mjs [options]

  --dir FOLDER      where they go; it must not exist (default: deploy/secrets)
  --namespace NAME  the overlay's namespace (default: regrow)
  --name NAME       another DNS name or address for the certificate; may be repeated
  --metadata URL    for components/external-redis or components/postgres; better given as
                    REGROW_METADATA (also --redis-url)
  --metadata-ca FILE  the authority of that server's certificate (also --redis-ca)
  --renew           only sign a new certificate, with the same authority and names
  --add-master-key  only make a master key, for a folder that has none`;
const OPTIONS = {
  dir: { type: "string", default: fileURLToPath(new URL("secrets", import.meta.url)) },
  namespace: { type: "string", default: "regrow" },
  name: { type: "string", multiple: true, default: [] },
  metadata: { type: "string" },
  "metadata-ca": { type: "string" },
  "redis-url": { type: "string" },
  "redis-ca": { type: "string" },
  renew: { type: "boolean" },
  "add-master-key": { type: "boolean" },
  help: { type: "boolean" },
};
// Given in full, so that no system's openssl.cnf adds to it.
const openSslConfig = (names) => `[req]
distinguished_name = subject
[subject]
[authority]
basicConstraints = critical, CA:TRUE, pathlen:0
keyUsage = critical, keyCertSign, cRLSign
subjectKeyIdentifier = hash
[service]
basicConstraints = critical, CA:FALSE
keyUsage = critical, digitalSignature
extendedKeyUsage = serverAuth, clientAuth
authorityKeyIdentifier = keyid
subjectAltName = ${names.map((name) => `${isIP(name) ? "IP" : "DNS"}:${name}`).join(",")}
`;

/** Makes a key and its certificate, which is an authority's unless one is given to sign it. */
function certify(names, authority) {
  const cwd = mkdtempSync(join(tmpdir(), "regrow-certificate-"));
  const openssl = (...parts) =>
    execFileSync("openssl", parts.join(" ").split(" "), { cwd, stdio: "pipe" });
  try {
    for (const [name, text] of Object.entries({ config: openSslConfig(names), ...authority })) {
      writeFileSync(join(cwd, name), text);
    }
    openssl("ecparam -name prime256v1 -genkey -noout -out new.key");
    const request = "req -new -sha256 -config config -key new.key -subj";
    if (authority) {
      openssl(request, "/CN=regrow -out request");
      openssl(
        "x509 -req -sha256 -in request -CA cert -CAkey key -extfile config -extensions service",
        `-set_serial 0x${randomBytes(16).toString("hex")} -days ${CERTIFICATE_DAYS} -out new.crt`,
      );
    } else {
      openssl(
        request,
        `/CN=regrow-authority -x509 -extensions authority -days ${AUTHORITY_DAYS} -out new.crt`,
      );
    }
    const read = (name) => readFileSync(join(cwd, name), "utf8");
    return { cert: read("new.crt"), key: read("new.key") };
  } catch (error) {
    throw new Error(`openssl failed: ${error.stderr?.toString().trim() || error.message}`);
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

function secret(namespace, name, stringData) {
  const manifest = { apiVersion: "v1", kind: "Secret", metadata: { name, namespace }, stringData };
  return `${JSON.stringify(manifest, null, 2)}\n`;
}

const random = () => randomBytes(32).toString("hex");
const masterKey = (namespace) => secret(namespace, "regrow-master-key", { keys: `${random()}\n` });

function create({ dir, namespace, name, url, storeCa }) {
  if (existsSync(dir)) {
    throw new Error(`${dir} exists, and a cluster may depend on it; give another --dir`);
  }
  const inCluster = ["*.coordinator", "coordinator", "*.storage", "s3"]
    .concat("redis-0", "redis-1", "redis-2")
    .map((host) => `${host}.${namespace}.svc`);
  const names = [...inCluster, "localhost", "127.0.0.1", ...name];
  const authority = certify(names);
  const { cert, key } = certify(names, authority);
  const store = url?.startsWith("postgres") ? "postgres" : "redis";
  const files = {
    "ca.crt": authority.cert,
    "ca.key": authority.key,
    "cluster.json": secret(namespace, "regrow-cluster", { secrets: `${random()}\n` }),
    "master-key.json": masterKey(namespace),
    [`${store}.json`]: secret(namespace, `regrow-${store}`, url ? { url } : { password: random() }),
    "tls.json": secret(namespace, "regrow-tls", {
      "ca.crt": authority.cert,
      "redis-ca.crt": storeCa ? readFileSync(storeCa, "utf8") : authority.cert,
      "tls.crt": cert,
      "tls.key": key,
    }),
  };
  mkdirSync(dirname(dir), { recursive: true });
  mkdirSync(dir, { mode: 0o700 });
  for (const [file, text] of Object.entries(files)) {
    writeFileSync(join(dir, file), text, { mode: 0o600 });
  }
  console.log(`Keep a copy of ${dir} somewhere safe. Next: kubectl create -f ${dir}`);
}

function renew({ dir, name }) {
  const read = (file) => readFileSync(join(dir, file), "utf8");
  const { metadata, stringData } = JSON.parse(read("tls.json"));
  const names = new X509Certificate(stringData["tls.crt"]).subjectAltName
    .split(", ")
    .map((entry) => entry.slice(entry.indexOf(":") + 1));
  const authority = { cert: read("ca.crt"), key: read("ca.key") };
  const { cert, key } = certify([...new Set([...names, ...name])], authority);
  const renewed = { ...stringData, "tls.crt": cert, "tls.key": key };
  writeFileSync(join(dir, "tls.json"), secret(metadata.namespace, metadata.name, renewed));
  console.log(`Next: kubectl replace -f ${join(dir, "tls.json")}`);
}

function addMasterKey({ dir }) {
  const { metadata } = JSON.parse(readFileSync(join(dir, "cluster.json"), "utf8"));
  const path = join(dir, "master-key.json");
  if (existsSync(path)) throw new Error(`${path} exists, and encrypted objects may depend on it`);
  writeFileSync(path, masterKey(metadata.namespace), { mode: 0o600, flag: "wx" });
  console.log(`Keep a copy of ${path} somewhere safe. Next: kubectl create -f ${path}`);
}

function checked(options) {
  if (!/^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/.test(options.namespace)) {
    throw new Error(`${JSON.stringify(options.namespace)} is not a namespace's name`);
  }
  for (const name of options.name) {
    if (!isIP(name) && !/^(\*\.)?[a-z0-9][a-z0-9.-]{0,250}$/i.test(name)) {
      throw new Error(`${JSON.stringify(name)} is neither a DNS name nor an address`);
    }
  }
  const url = options.metadata ?? options["redis-url"] ?? process.env.REGROW_METADATA;
  if (!/^(redis(s|\+sentinel)?|postgres(ql)?):\/\//.test(url ?? "redis://")) {
    throw new Error(
      "the URL must start with redis://, rediss://, redis+sentinel:// or postgres://",
    );
  }
  return { ...options, url, storeCa: options["metadata-ca"] ?? options["redis-ca"] };
}

try {
  const options = checked(parseArgs({ options: OPTIONS }).values);
  if (options.help) console.log(USAGE);
  else if (options.renew) renew(options);
  else if (options["add-master-key"]) addMasterKey(options);
  else create(options);
} catch (error) {
  console.error(`make-secrets: ${error.message}`);
  process.exitCode = 1;
}
