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

func completionCommand() *cli.Command {
	return &cli.Command{
		Name: "completion", Usage: "print a completion script, to be sourced", ArgsUsage: "bash|zsh|fish",
		Action: func(c *cli.Context) error {
			switch c.Args().First() {
			case "bash":
				fmt.Fprint(&stdout, bashScript(newApp()))
			case "zsh":
				fmt.Fprint(&stdout, "autoload -U +X bashcompinit && bashcompinit\n"+bashScript(newApp()))
			case "fish":
				script, err := newApp().ToFishCompletion()
				fmt.Fprint(&stdout, script)
				return err
			default:
				return usagef("usage: runner completion bash|zsh|fish")
			}
			return nil
		},
	}
}

func bashScript(app *cli.App) string {
	var paths []string
	cases := fmt.Sprintf("    \"\") words=%q ;;\n", strings.Join(append(commandNames(app.Commands), "--watch", "--version"), " "))
	var add func(parent string, commands []*cli.Command)
	add = func(parent string, commands []*cli.Command) {
		for _, command := range commands {
			path, words := parent+"/"+command.Name, commandNames(command.Subcommands)
			for _, flag := range command.Flags {
				words = append(words, "--"+flagName(flag))
			}
			paths = append(paths, path)
			cases += fmt.Sprintf("    %s) words=%q ;;\n", path, strings.Join(append(words, "--help"), " "))
			add(path, command.Subcommands)
		}
	}
	add("", app.Commands)
	return fmt.Sprintf(bashCompletion, strings.Join(paths, "|"), cases)
}
