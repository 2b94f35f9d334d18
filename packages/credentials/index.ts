export { encodePath, encodeUri, formatTime, hmac, signingKey } from "./aws-signing.js";
export {
  hasRight,
  isKeyId,
  type Principal,
  requireRight,
  requireService,
  requireTicket,
  Secrets,
  sameSecret,
  TICKET_LIFE_MS,
  TICKET_REUSE_MS,
  type TicketUse,
  UNSIGNED_SERVICE_TOKEN,
} from "./credentials.js";
export { SecretFile } from "./secret-file.js";
