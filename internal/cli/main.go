package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/runner/runner/internal/base/setting"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

// commands lists every command, in the order of the help.
func commands() []command {
	return []command{
		newCommand(), buildCommand(), serveCommand(), checkCommand(), precompileCommand(), runCommand(), triggerCommand(), cacheCommand(), kvCommand(), sqlCommand(),
		addCommand(), lockCommand(), fetchCommand(), pushCommand(), keygenCommand(),
		imageCommand(), healthCommand(), bundleCommand(), certificatesCommand(), versionCommand(), completionCommand(),
	}
}

// allSettings returns the rows of some commands and of all below them. One that several commands take is there once.
func allSettings(commands []command) (rows []*setting.Row) {
	for _, c := range commands {
		for _, row := range slices.Concat(c.settings, allSettings(c.below)) {
			if !slices.Contains(rows, row) {
				rows = append(rows, row)
			}
		}
	}
	return rows
}

// asFlags words a setting that the user has not given.
func asFlags(name, example string) string {
	return setting.AsFlags(allSettings(commands()))(name, example)
}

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

// Main runs a command line and returns the exit code. args are without the program's name, and env is as [os.Environ] has it.
// templates has the folder examples, with the files that `new` copies.
func Main(args, env []string, templates fs.FS, stdin io.Reader, stdout, stderr io.Writer) int {
	p := &process{env: environmentOf(env), variables: env, templates: templates, stdin: stdin, stdout: &output{to: stdout}, stderr: stderr, wording: asFlags}
	p.logsJSON = wantsJSONLog(args, p.env)
	parser := p.newParser()
	ordered, err := normalize(parser, args)
	if err == nil {
		err = parser.Run(append([]string{parser.Name}, ordered...))
	}
	if lost := p.stdout.failure(); err == nil && lost != nil {
		err = &exitError{exitFailure, fmt.Errorf("standard output cannot be written: %w", lost)}
	}
	if err == nil {
		return 0
	}
	exit, isFromAction := errors.AsType[*exitError](err)
	if !isFromAction {
		exit = &exitError{exitUsage, err}
	}
	switch {
	case exit.err == nil:
	case p.logsJSON:
		slog.New(slog.NewJSONHandler(stderr, nil)).Error("runner has stopped", "error", p.errorText(exit.err))
	default:
		p.printError(exit.err)
		if exit.code == exitUsage {
			fmt.Fprintln(stderr, "Run `runner help` or `runner COMMAND --help` for usage.")
		}
	}
	return exit.code
}

// environmentOf looks variables up in a list. Of two with one name the first counts, as it does for [os.LookupEnv].
func environmentOf(env []string) setting.Environment {
	return func(name string) (string, bool) {
		at := slices.IndexFunc(env, func(entry string) bool {
			return len(entry) > len(name) && entry[len(name)] == '=' && strings.HasPrefix(entry, name)
		})
		if at < 0 || name == "" {
			return "", false
		}
		return env[at][len(name)+1:], true
	}
}

func (p *process) newParser() *cli.App {
	return &cli.App{
		Name:  "runner",
		Usage: "serve WebAssembly components from a cache of native code",
		UsageText: "runner serve [PATH...]\nrunner --watch [--build] [PATH...]\nrunner COMMAND [FLAGS] [ARGUMENTS]\n\n" +
			"Each flag that is a setting is also RUNNER_<FLAG> in the environment, and most are keys in runner.toml.",
		Commands:       p.convert(commands()),
		ExitErrHandler: func(*cli.Context, error) {},
		OnUsageError:   passOn,
		Writer:         p.stdout,
		ErrWriter:      p.stderr,
	}
}

// passOn keeps the library from printing the whole help for a mistyped flag.
func passOn(_ *cli.Context, err error, _ bool) error { return err }
