export {
  hasRight,
  type Principal,
  requireRight,
  requireService,
  requireTicket,
  Secrets,
  sameSecret,
  TICKET_LIFE_MS,
  TICKET_REUSE_MS,
  type TicketUse,
} from "./credentials.js";
