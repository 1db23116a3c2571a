package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// normalize puts the command first, then flags, then arguments. urfave/cli
// takes no other order, and people type them all.
func normalize(app *cli.App, args []string) ([]string, error) {
	takesValue := map[string]bool{"h": false, "help": false, "version": false}
	eachCommand(app.Commands, func(command *cli.Command) {
		for _, flag := range command.Flags {
			takesValue[flagName(flag)] = flag.(cli.DocGenerationFlag).TakesValue()
		}
	})

	var flags, words []string
	given := map[string]bool{}
	for i := 0; i < len(args); i++ {
		arg := args[i]
		name, _, hasValue := strings.Cut(strings.TrimLeft(arg, "-"), "=")
		needsValue, known := takesValue[name]
		switch {
		case len(words) == 2 && words[0] == "run": // The rest is the guest's.
			words, i = append(words, args[i:]...), len(args)
		case arg == "--":
			words, i = append(words, args[i+1:]...), len(args)
		case len(arg) < 2 || arg[0] != '-':
			words = append(words, arg)
		case !known:
			return nil, fmt.Errorf("unknown flag %s", strings.SplitN(arg, "=", 2)[0])
		case needsValue && !hasValue && i+1 == len(args):
			return nil, fmt.Errorf("%s needs a value", arg)
		case needsValue && !hasValue:
			flags, given[name] = append(flags, arg+"="+args[i+1]), true
			i++
		default:
			flags, given[name] = append(flags, arg), true
		}
	}

	switch {
	case given["version"]:
		return append([]string{"version"}, slices.DeleteFunc(flags, func(flag string) bool { return flag != "--json" })...), nil
	case given["watch"] && (len(words) == 0 || app.Command(words[0]) == nil):
		words = slices.Insert(words, 0, "serve")
	case len(words) > 0 && words[0] == "help":
		words, given["help"] = words[1:], true
	}
	return order(app, words, flags, given)
}

func order(app *cli.App, words, flags []string, given map[string]bool) ([]string, error) {
	help := given["help"] || given["h"]
	command, depth := &cli.Command{Subcommands: app.Commands}, 0
	for ; len(command.Subcommands) > 0; depth++ {
		if depth == len(words) && help {
			break
		}
		choices := strings.Join(commandNames(command.Subcommands), ", ")
		if depth == len(words) {
			return nil, fmt.Errorf("a command is needed: %s", choices)
		}
		if command = command.Command(words[depth]); command == nil {
			return nil, fmt.Errorf("unknown command %q; choose from %s", words[depth], choices)
		}
	}
	if help {
		return append(words[:depth:depth], "--help"), nil
	}
	for name := range given {
		if !slices.ContainsFunc(command.Flags, func(flag cli.Flag) bool { return flagName(flag) == name }) {
			return nil, fmt.Errorf("`runner %s` has no flag --%s", strings.Join(words[:depth], " "), name)
		}
	}
	return slices.Concat(words[:depth], flags, []string{"--"}, words[depth:]), nil
}

func flagName(flag cli.Flag) string { return flag.Names()[0] }

func eachCommand(commands []*cli.Command, visit func(*cli.Command)) {
	for _, command := range commands {
		visit(command)
		eachCommand(command.Subcommands, visit)
	}
}

func commandNames(commands []*cli.Command) (names []string) {
	for _, command := range commands {
		names = append(names, command.Name)
	}
	return names
}
