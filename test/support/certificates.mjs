// Certificate authorities for tests. They need no openssl command, whose options vary by release.
import { generateKeyPairSync, sign, X509Certificate } from "node:crypto";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { AsnConvert, OctetString } from "@peculiar/asn1-schema";
import * as x509 from "@peculiar/asn1-x509";

const DAY_MS = 86_400_000;
const COMMON_NAME = "2.5.4.3";
const ECDSA_WITH_SHA256 = new x509.AlgorithmIdentifier({ algorithm: "1.2.840.10045.4.3.2" });
const PURPOSES = { serverAuth: x509.id_kp_serverAuth, clientAuth: x509.id_kp_clientAuth };

let lastSerial = 0x1000_0000;

function newParty(commonName) {
  const value = new x509.AttributeValue({ utf8String: commonName });
  const attribute = new x509.AttributeTypeAndValue({ type: COMMON_NAME, value });
  const name = new x509.Name([new x509.RelativeDistinguishedName([attribute])]);
  return { name, ...generateKeyPairSync("ec", { namedCurve: "P-256" }) };
}

/** In PEM. `extensions` maps each one's id to its value. */
function certify(subject, issuer, days, extensions) {
  const publicKey = subject.publicKey.export({ type: "spki", format: "der" });
  const tbsCertificate = new x509.TBSCertificate({
    version: x509.Version.v3,
    serialNumber: Buffer.from((++lastSerial).toString(16), "hex"),
    signature: ECDSA_WITH_SHA256,
    issuer: issuer.name,
    subject: subject.name,
    validity: new x509.Validity({
      notBefore: new Date(Date.now() - 2 * DAY_MS),
      notAfter: new Date(Date.now() + days * DAY_MS),
    }),
    subjectPublicKeyInfo: AsnConvert.parse(publicKey, x509.SubjectPublicKeyInfo),
    extensions: new x509.Extensions(
      Object.entries(extensions).map(
        ([extnID, value]) =>
          new x509.Extension({ extnID, extnValue: new OctetString(AsnConvert.serialize(value)) }),
      ),
    ),
  });
  const signed = Buffer.from(AsnConvert.serialize(tbsCertificate));
  const certificate = new x509.Certificate({
    tbsCertificate,
    signatureAlgorithm: ECDSA_WITH_SHA256,
    signatureValue: sign("sha256", signed, issuer.privateKey),
  });
  return new X509Certificate(Buffer.from(AsnConvert.serialize(certificate))).toString();
}

function generalName(text) {
  const [, kind, value] = /^(IP|DNS):(.*)$/.exec(text);
  return new x509.GeneralName(kind === "IP" ? { iPAddress: value } : { dNSName: value });
}

export class Authority {
  directory = mkdtempSync(join(tmpdir(), "regrow-ca-"));
  caFile = join(this.directory, "ca.crt");
  #self;

  constructor(name = "regrow test authority", days = 2) {
    this.#self = newParty(name);
    const extensions = { [x509.id_ce_basicConstraints]: new x509.BasicConstraints({ cA: true }) };
    writeFileSync(this.caFile, certify(this.#self, this.#self, days, extensions));
  }

  /** `{ caFile, certFile, keyFile }`, as Tls takes them. With `days` of -1 it has expired. */
  issue({
    names = ["IP:127.0.0.1", "DNS:localhost"],
    usage = "serverAuth,clientAuth",
    days = 1,
  } = {}) {
    const subject = newParty("regrow");
    const purposes = usage.split(",").map((purpose) => PURPOSES[purpose]);
    const certificate = certify(subject, this.#self, days, {
      [x509.id_ce_subjectAltName]: new x509.SubjectAlternativeName(names.map(generalName)),
      [x509.id_ce_extKeyUsage]: new x509.ExtendedKeyUsage(purposes),
    });
    const [certFile, keyFile] = ["crt", "key"].map((ending) =>
      join(this.directory, `${lastSerial}.${ending}`),
    );
    writeFileSync(certFile, certificate);
    writeFileSync(keyFile, subject.privateKey.export({ type: "pkcs8", format: "pem" }));
    return { caFile: this.caFile, certFile, keyFile };
  }

  remove() {
    rmSync(this.directory, { recursive: true, force: true });
  }
}

/** The flags that give a service these files. */
export function tlsFlags({ caFile, certFile, keyFile }) {
  return { "tls-ca": caFile, "tls-cert": certFile, "tls-key": keyFile };
}
