/** Shell completion. Each shell's script asks `regrow complete`, so it never goes out of date. */
import { Argument, type Command, Option } from "commander";
import { write } from "../output.js";

const SCRIPTS: Readonly<Record<string, string>> = {
  bash: `_regrow() {
  local IFS=$'\\n'
  COMPREPLY=($(regrow complete -- "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null))
}
complete -o default -F _regrow regrow
`,
  zsh: `#compdef regrow
_regrow() {
  local -a found
  found=(\${(f)"$(regrow complete -- "\${(@)words[2,CURRENT]}" 2>/dev/null)"})
  if (( $#found )); then compadd -a found; else _files; fi
}
if [[ $funcstack[1] == _regrow ]]; then _regrow; else compdef _regrow regrow; fi
`,
  fish: `function __regrow_complete
    set -l before (commandline -opc)
    set -l current (commandline -ct)
    regrow complete -- $before[2..-1] "$current" 2>/dev/null | string match -r '.+'
    or __fish_complete_path "$current"
end
complete -c regrow -f -a '(__regrow_complete)'
`,
};

export function addCompletionCommands(program: Command): void {
  program
    .command("completion")
    .description("print a script that completes commands and flags in a shell")
    .addArgument(new Argument("<shell>").choices(Object.keys(SCRIPTS)))
    .action((shell: string) => write(SCRIPTS[shell]));
  program
    .command("complete", { hidden: true })
    .argument("[words...]")
    .action((words: string[]) =>
      write(
        completions(program, words)
          .map((word) => `${word}\n`)
          .join(""),
      ),
    );
}

/** What the last of the words may become. With none, the shell offers the names of files. */
function completions(program: Command, words: readonly string[]): string[] {
  const help = program.createHelp();
  const optionsOf = (command: Command): Option[] => [
    ...help.visibleOptions(command),
    ...program.options,
  ];
  let command = program;
  let awaiting: Option | undefined;
  let position = 0;
  for (const word of words.slice(0, -1)) {
    // Bash makes words of the "=" in --flag=value and of the ":" in host:port.
    if (word === "=" || word === ":") awaiting ??= new Option("--value <value>");
    else if (awaiting) awaiting = undefined;
    else if (word.startsWith("-"))
      awaiting = optionsOf(command).find((o) => o.long === word && o.required);
    else {
      const next = command.commands.find((each) => each.name() === word);
      if (next) command = next;
      else if (command.commands.length === 0) position++;
    }
  }
  const typed = words.at(-1) ?? "";
  const operands = [
    ...help.visibleCommands(command).map((each) => each.name()),
    ...(command.registeredArguments[position]?.argChoices ?? []),
  ];
  const flags = optionsOf(command).map(({ long }) => long ?? "");
  const offered = awaiting ? (awaiting.argChoices ?? []) : typed.startsWith("-") ? flags : operands;
  return [...new Set(offered)].filter((word) => word.startsWith(typed));
}
