/** Stored data must open in every later release, so an entry here is never changed or removed. */
import { describe, expect, it } from "vitest";
import { sha256 } from "../../test/support/product.mjs";
import { seededBytes } from "../../test/support/random.mjs";
import { encodeStripe } from "../../test/support/stripes.js";
import { families, resolveCode } from "./index.js";

const DIGESTS = {
  "rs:k=4,r=2": "9008de5c2ae87cc0",
  "rs:k=6,r=3": "9538937ff1ba3c13",
  "rs:k=10,r=4": "957dad6ee1a21b07",
  "pm-msr:n=6,k=3,d=4,form=shuffled,layout=sparse": "687bf0bdde7d0cee",
  "pm-msr:n=6,k=3,d=5,form=shuffled,layout=sparse": "405ace355c918a68",
  "pm-msr:n=12,k=6,d=10,form=shuffled,layout=sparse": "5533e4991f18d664",
  "pm-mbr:n=6,k=3,d=4,form=cyclic": "7aeac96b88708703",
  "pm-mbr:n=10,k=5,d=9,form=cyclic": "c008043fdd971f13",
  "pm-msr-adaptive:n=7,k=3,delta=2,layout=sparse": "08ce9a3ba15c20db",
  "pm-msr-adaptive:n=10,k=4,delta=2,layout=sparse": "2721905bee68f4eb",
  "zigzag:k=4,r=2,s=1": "0124244da23b2741",
  "zigzag:k=6,r=2,s=1": "b1fa0b016cd05372",
  "zigzag:k=4,r=3,s=1": "cd9827eff94e0a06",
  "zigzag:k=12,r=3,s=3": "0c814f7b8d538c1a",
  "clay:k=4,r=2,d=5": "e171477a48193440",
  "clay:k=6,r=3,d=8": "179ed038e655acf4",
  "clay:k=10,r=4,d=13": "dc67aae6279a30c1",
  "clay:k=10,r=4,d=12": "f796af9fe76c8c63",
  "less:k=10,r=4,alpha=4,e=14": "78af931fda5e3255",
  "less:k=6,r=3,alpha=3,e=6": "e0a2b5219c487f1a",
  "lrc:k=12,l=2,g=2": "8b18e6017f3e5d8b",
  "lrc:k=10,l=2,g=2": "d6599d7a6bafc77b",
  "basic-msr:n=6,k=3,d=5,m=7,layout=systematic": "778df9cffd916570",
  "basic-msr:n=5,k=3,d=4,m=5,layout=systematic": "da64b1ac84531202",
  "basic-msr:n=7,k=4,d=6,m=7,layout=systematic": "d3a095a068816461",
  "basic-mbr:n=5,k=3,d=4,m=5,layout=systematic": "561dab365af4b1f9",
  "basic-mbr:n=7,k=4,d=6,m=7,layout=systematic": "65bee85b9956a225",
  "basic-functional:n=6,k=3,d=5,alpha=3,beta=1,m=11": "ae356ee417e9f682",
  "basic-functional:n=5,k=3,d=4,alpha=3,beta=1,m=11": "0627e232d2029272",
  "basic-functional:n=9,k=6,d=8,alpha=3,beta=1,m=11": "834516dae3ca690d",
  "five-parity:k=4,r=3,p=5": "433c84119d4031e9",
  "five-parity:k=6,r=3,p=7": "b90f7990d2e13bde",
  "five-parity:k=10,r=4,p=11": "9b59e9ed2744fe33",
  "rabin:k=4,r=3,p=7": "edc128e290123fee",
  "rabin:k=6,r=3,p=11": "f0cb9dae2ba473cb",
  "rabin:k=9,r=4,p=13": "5258c3a764ad5e89",
  "shift-xor:n=6,k=4,divide=1,word=64": "4342ccb4fe30bf96",
  "shift-xor:n=11,k=8,divide=6,word=64": "93c8222943073583",
  "two-tone:k=4,r=2,divide=1,word=64": "0092fe128deebd27",
  "two-tone:k=8,r=3,divide=2,word=64": "c8cb457ad045619e",
  "two-tone:k=10,r=4,divide=2,word=64": "0ebbb72dc48cc042",
  "shift-xor-short:k=4,r=3,word=64": "1d651295ad9efb0d",
  "shift-xor-short:k=8,r=3,word=64": "d2c514b5d31079cf",
  "shift-xor-short:k=10,r=4,word=64": "309407c03f8c464c",
  "shift-xor-mbr:n=6,k=3,d=4,word=64": "26194dcfe7a1e003",
  "shift-xor-mbr:n=7,k=5,d=6,word=64": "19f7aec82ee72536",
  "shift-xor-msr:n=6,k=3,d=4,word=64": "ca66ac61d89343c9",
  "shift-xor-msr:n=6,k=3,d=5,word=64": "740aca168879bbb4",
  "shift-xor-msr:n=10,k=5,d=8,word=64": "c563dd3a0b549b8d",
  "zdr:k=4,r=2,variant=1,word=64": "ce350020a7cf4734",
  "zdr:k=4,r=2,variant=2,word=64": "e4c33c881adb3271",
  "zdr:k=6,r=2,variant=2,word=64": "91c37f84b558d1a8",
  "zdr:k=6,r=3,variant=2,word=64": "41232ff9ad7d660c",
  "p-code:n=6": "9526e9c04f8dfb23",
  "p-code:n=7": "681537d1872ac35f",
  "rdp-code:n=6": "47c43f6f5ab0aaf8",
  "x-code:n=5": "090c5398da3fbda3",
  "x-code:n=7": "989a9a43da658bea",
  "skew-code:n=5,a=2": "2fda568947d61a2e",
  "s-code:n=6": "f19b2c3a3265640c",
  "s-code:n=7": "883e1d3ec1a6e47a",
  "c-code:n=6,family=a,twin=0": "4380ff216cd567e8",
  "c-code:n=8,family=quasi,twin=0": "5ea24be506b1854b",
  "ra-code:n=8": "acbd607e66968fc6",
  "ra-code:n=12": "dfc7b21ee5491119",
  "xi-code:n=8": "2bcfccf51c3a060c",
  "rc-code:k=4,p=11": "2884ee40ffad0272",
  "rc-code:k=10,p=11": "3d91cac0c1f169a2",
};

function digestOf(spec) {
  const code = resolveCode(spec);
  const chunks = encodeStripe(code, seededBytes(spec, 3 * code.wordBytes * code.dataSymbols));
  return sha256(chunks.map(sha256).join()).slice(0, 16);
}

describe("the encoding", () => {
  it.each(Object.entries(DIGESTS))("of %s is as it always was", (spec, digest) => {
    expect([resolveCode(spec).spec, digestOf(spec)]).toEqual([spec, digest]);
  });

  it("of every preset is frozen here", () => {
    const specs = families.flatMap(({ presets }) => presets.map((spec) => resolveCode(spec).spec));
    const missing = specs.filter((spec) => !(spec in DIGESTS));
    expect(missing.map((spec) => [spec, digestOf(spec)])).toEqual([]);
  });
});
