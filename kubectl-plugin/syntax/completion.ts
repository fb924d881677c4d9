import { Argument } from "commander";
import { command, program } from "../program.ts";

program.commandsGroup("The plugin itself:");

command("completion", "Print the script that completes commands, flags and names", [
  "kubectl skerry completion kubectl > ~/.krew/bin/kubectl_complete-skerry && chmod +x ~/.krew/bin/kubectl_complete-skerry",
  "kubectl skerry completion bash > ~/.local/share/bash-completion/completions/kubectl-skerry",
  "kubectl skerry completion fish > ~/.config/fish/completions/kubectl-skerry.fish",
])
  .addArgument(
    new Argument(
      "<shell>",
      "kubectl: the program by which kubectl's own completion covers `kubectl skerry`. A shell: for `kubectl-skerry`",
    ).choices(["bash", "zsh", "fish", "kubectl"]),
  )
  .action(async (shell) => (await import("../commands/completion.ts")).run(shell));

program.helpCommand("help [command]", "Show a command's usage and examples");
