import {
  describeWithPostgres,
  startPgBouncer,
  startPostgres,
} from "../../../test/support/postgres.js";
import { contract } from "../testing/contract.mjs";

async function start({ config = [], pooled = false }) {
  const server = await startPostgres({ config });
  const bouncer = pooled ? await startPgBouncer(server) : undefined;
  return {
    url: (bouncer ?? server).origin,
    create: (name) => server.sql(`CREATE DATABASE "${name}"`),
    stop: () => Promise.all([bouncer?.stop(), server.stop()]),
  };
}

describeWithPostgres("the contract on PostgreSQL", () => {
  contract(() => start({}));
});
describeWithPostgres("the contract behind PgBouncer", () => {
  contract(() => start({ pooled: true }));
});
// As on the distributed engines, where transactions that overlap fail and must be repeated.
describeWithPostgres("the contract with serializable transactions", () => {
  contract(() => start({ config: ["default_transaction_isolation = serializable"] }));
});
