export { decodeFolder } from "./decode.js";
export { encodeFile } from "./encode.js";
export { assist, rebuild } from "./repair.js";
