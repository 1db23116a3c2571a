package cli

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
	"github.com/xrash/smetrics"

	"github.com/runner/runner/internal/app"
	"github.com/runner/runner/internal/base/setting"
)

// normalize puts the command first, then flags, then arguments. urfave/cli
// takes no other order, and people type them all.
func normalize(parser *cli.App, args []string) ([]string, error) {
	takesValue := map[string]bool{"h": false, "help": false, "version": false}
	eachCommand(parser.Commands, func(command *cli.Command) {
		for _, f := range command.Flags {
			takesValue[flagName(f)] = f.(cli.DocGenerationFlag).TakesValue()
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
		case len(arg) < 2 || arg[0] != '-', !known && len(words) > 0 && words[0] == "sql" && startsWithComment(arg):
			words = append(words, arg)
		case !known:
			return nil, unknownFlag(strings.SplitN(arg, "=", 2)[0], slices.Sorted(maps.Keys(takesValue)))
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
	case given["watch"] && (len(words) == 0 || parser.Command(words[0]) == nil):
		words = slices.Insert(words, 0, "serve")
	case len(words) > 0 && words[0] == "help":
		words, given["help"] = words[1:], true
	}
	return order(parser, words, flags, given)
}

// startsWithComment tells SQL from a mistyped flag, which would do nothing if it were run as a comment.
func startsWithComment(arg string) bool {
	rest, hasDashes := strings.CutPrefix(arg, "--")
	return hasDashes && (strings.ContainsAny(rest, "\r\n") || strings.IndexAny(rest, " \t") == 0)
}

// unknownFlag suggests a flag that is spelled nearly the same, or that starts or ends the same.
func unknownFlag(typed string, known []string) error {
	name := strings.ToLower(strings.TrimLeft(typed, "-"))
	distance := func(flag string) int { return smetrics.WagnerFischer(name, flag, 1, 1, 1) }
	similar := slices.DeleteFunc(known, func(flag string) bool {
		return len(name) < 3 || distance(flag) > 2 && !strings.HasPrefix(flag, name) && !strings.HasSuffix(flag, name)
	})
	switch {
	case len(similar) > 0:
		return fmt.Errorf("unknown flag %s; did you mean --%s?", typed, slices.MinFunc(similar, func(a, b string) int { return distance(a) - distance(b) }))
	case !strings.HasPrefix(typed, "--"):
		return fmt.Errorf("unknown flag %s; if it is an argument, put -- before it", typed)
	}
	return fmt.Errorf("unknown flag %s", typed)
}

// wantsJSONLog reads the arguments as they were typed, so that it can answer for wrong ones too.
func wantsJSONLog(args []string, env setting.Environment) bool {
	format := env.Get(app.LogFormat.Variable())
	for i, arg := range args {
		if name, value, hasValue := strings.Cut(strings.TrimLeft(arg, "-"), "="); name == "log-format" && hasValue {
			format = value
		} else if name == "log-format" && i+1 < len(args) {
			format = args[i+1]
		}
	}
	return format == "json" && slices.ContainsFunc(args, func(arg string) bool { return arg == "serve" || strings.TrimLeft(arg, "-") == "watch" })
}

func order(parser *cli.App, words, flags []string, given map[string]bool) ([]string, error) {
	help := given["help"] || given["h"]
	command, depth := &cli.Command{Subcommands: parser.Commands}, 0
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
		if !slices.ContainsFunc(command.Flags, func(f cli.Flag) bool { return flagName(f) == name }) {
			return nil, fmt.Errorf("`runner %s` has no flag --%s", strings.Join(words[:depth], " "), name)
		}
	}
	return slices.Concat(words[:depth], flags, []string{"--"}, words[depth:]), nil
}

func flagName(f cli.Flag) string { return f.Names()[0] }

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
