export {
  type Advice,
  advise,
  DETECTION_SECONDS,
  type Outlook,
  outlookOf,
  REPLACEMENT_SECONDS,
} from "./advise.js";
export { DISK_SPEEDS, type Hardware } from "./hardware.js";
