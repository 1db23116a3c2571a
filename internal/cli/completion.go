package cli

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
)

// Where no word matches, the shell falls back to file names.
const bashCompletion = `_runner() {
  local path_="" word words
  for word in "${COMP_WORDS[@]:1:$COMP_CWORD-1}"; do
    case "$path_/$word" in %s) path_="$path_/$word" ;; esac
  done
  case "$path_" in
%s  esac
  word="${COMP_WORDS[COMP_CWORD]}"
  if [[ "$words" == -* && "$word" != -* ]]; then return; fi
  COMPREPLY=($(compgen -W "$words" -- "$word"))
}
complete -o default -F _runner runner
`

func completionCommand() command {
	return command{
		name: "completion", summary: "print a completion script, to be sourced", arguments: "bash|zsh|fish", ignoresExtra: true,
		action: func(r *run) error {
			switch parser := r.newParser(); r.args[0] {
			case "bash":
				fmt.Fprint(r.stdout, bashScript(parser))
			case "zsh":
				fmt.Fprint(r.stdout, "autoload -U +X bashcompinit && bashcompinit\n"+bashScript(parser))
			case "fish":
				script, err := parser.ToFishCompletion()
				fmt.Fprint(r.stdout, script)
				return err
			default:
				return usagef("usage: runner completion bash|zsh|fish")
			}
			return nil
		},
	}
}

func bashScript(parser *cli.App) string {
	var paths []string
	cases := fmt.Sprintf("    \"\") words=%q ;;\n", strings.Join(append(commandNames(parser.Commands), "--watch", "--version"), " "))
	var add func(parent string, commands []*cli.Command)
	add = func(parent string, commands []*cli.Command) {
		for _, command := range commands {
			path, words := parent+"/"+command.Name, commandNames(command.Subcommands)
			for _, f := range command.Flags {
				words = append(words, "--"+flagName(f))
			}
			paths = append(paths, path)
			cases += fmt.Sprintf("    %s) words=%q ;;\n", path, strings.Join(append(words, "--help"), " "))
			add(path, command.Subcommands)
		}
	}
	add("", parser.Commands)
	return fmt.Sprintf(bashCompletion, strings.Join(paths, "|"), cases)
}
