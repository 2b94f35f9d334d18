import { expect, it } from "vitest";
import { EXAMPLES } from "./examples.js";
import { buildProgram } from "./program.js";

function commandsUnder(parent) {
  const listed = parent.createHelp().visibleCommands(parent);
  return listed
    .filter((command) => command.name() !== "help")
    .flatMap((command) => [command, ...commandsUnder(command)]);
}

function helpOf(command) {
  let text = "";
  command.configureOutput({ writeOut: (part) => (text += part) }).outputHelp();
  return text;
}

it.each(EXAMPLES)("parses `regrow %s`, and shows it in that command's help", async (example) => {
  const program = buildProgram();
  const ran = [];
  for (const command of commandsUnder(program))
    if (command.commands.length === 0) command.action(() => void ran.push(command));
  await program.parseAsync(example.split(" "), { from: "user" });
  expect(ran.map(helpOf)).toEqual([expect.stringContaining(`\n  regrow ${example}\n`)]);
});

it("has an example in the help of every command", () => {
  const commands = commandsUnder(buildProgram());
  expect(commands.length).toBeGreaterThan(50);
  const bare = commands.filter((command) => !/\nExamples?:\n {2}regrow /.test(helpOf(command)));
  expect(bare.map((command) => command.name())).toEqual([]);
});
