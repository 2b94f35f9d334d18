import { describeUnless } from "./needs.js";
import { pgBouncerAvailable, postgresAvailable } from "./postgres-servers.mjs";

export { startPgBouncer, startPostgres, startPostgresPair } from "./postgres-servers.mjs";

/** A reason for `describeUnless`, or false. */
export const postgresMissing =
  !(postgresAvailable && pgBouncerAvailable) &&
  "needs PostgreSQL: apt-get install postgresql pgbouncer";

export function describeWithPostgres(name, fn) {
  return describeUnless(postgresMissing, name, fn);
}
