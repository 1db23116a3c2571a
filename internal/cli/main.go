// Package cli is runner's command line: flags and printing, one command to a file.
package cli

import (
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/aot"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// An exitError ends the program with a code, after printing err unless it is nil.
type exitError struct {
	code int
	err  error
}

func (e *exitError) Error() string { return fmt.Sprint(e.err) }

// errReported is a failure whose causes have been printed already.
var errReported = &exitError{code: exitFailure}

func usagef(format string, args ...any) error {
	return &exitError{exitUsage, fmt.Errorf(format, args...)}
}

// Main runs the command line and returns the exit code.
func Main(args []string) int {
	aot.IsolateCompiles()
	app := newApp()
	ordered, err := normalize(app, args)
	if err == nil {
		err = app.Run(append([]string{app.Name}, ordered...))
	}
	if lost := stdout.failure(); err == nil && lost != nil {
		err = &exitError{exitFailure, fmt.Errorf("standard output cannot be written: %w", lost)}
	}
	if err == nil {
		return 0
	}
	exit, fromAction := errors.AsType[*exitError](err)
	if !fromAction {
		exit = &exitError{exitUsage, err}
	}
	switch {
	case exit.err == nil:
	case wantsJSONLog(args):
		slog.New(slog.NewJSONHandler(os.Stderr, nil)).Error("runner has stopped", "error", exit.err.Error())
	default:
		printError(exit.err)
		if exit.code == exitUsage {
			fmt.Fprintln(os.Stderr, "Run `runner help` or `runner COMMAND --help` for usage.")
		}
	}
	return exit.code
}

func newApp() *cli.App {
	app := &cli.App{
		Name:  "runner",
		Usage: "serve WebAssembly components from a cache of native code",
		UsageText: "runner serve [PATH...]\nrunner --watch [PATH...]\nrunner COMMAND [FLAGS] [ARGUMENTS]\n\n" +
			"Each flag that is a setting is also RUNNER_<FLAG> in the environment.",
		Commands: []*cli.Command{
			serveCommand(), precompileCommand(), runCommand(), cacheCommand(), kvCommand(), sqlCommand(),
			addCommand(), lockCommand(), fetchCommand(), pushCommand(), keygenCommand(),
			bundleCommand(), certificatesCommand(), versionCommand(), completionCommand(),
		},
		DisableSliceFlagSeparator: true, // Values of --env may hold commas.
		ExitErrHandler:            func(*cli.Context, error) {},
		OnUsageError:              passOn,
		Writer:                    &stdout,
	}
	prepare(app.Commands)
	return app
}

// passOn keeps the library from printing the whole help for a mistyped flag.
func passOn(_ *cli.Context, err error, _ bool) error { return err }

// prepare marks the errors of actions as failures; all others are wrong usage.
func prepare(commands []*cli.Command) {
	for _, command := range commands {
		command.OnUsageError, command.HideHelpCommand = passOn, true
		prepare(command.Subcommands)
		if action := command.Action; action != nil {
			command.Action = func(c *cli.Context) error {
				warnOfIgnoredVariables(c)
				err := action(c)
				if _, known := errors.AsType[*exitError](err); err == nil || known {
					return err
				}
				return &exitError{exitFailure, err}
			}
		}
	}
}

// wantArgs checks the number of arguments; a negative most means any number.
func wantArgs(c *cli.Context, least, most int) error {
	if c.NArg() < least || most >= 0 && c.NArg() > most {
		return usagef("usage: %s %s", c.Command.HelpName, c.Command.ArgsUsage)
	}
	return nil
}
