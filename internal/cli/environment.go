package cli

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"
)

// oneOffFlags name an action and not a setting. A variable lasts for many commands, so these are not read from one.
var oneOffFlags = []string{"backup", "force", "invoke", "repair", "restore", "sources"}

// githubArchitectures are the values that GitHub Actions gives to RUNNER_ARCH in every job, to describe its own machine.
var githubArchitectures = []string{"X86", "X64", "ARM", "ARM64"}

func variableOf(flag string) string {
	return "RUNNER_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// envVars returns the variables from which a flag is read if it is not given.
func envVars(flag string) []string {
	variable := variableOf(flag)
	if slices.Contains(oneOffFlags, flag) || flag == "arch" && slices.Contains(githubArchitectures, os.Getenv(variable)) {
		return nil
	}
	return []string{variable}
}

// warnOfIgnoredVariables tells someone who counts on a one-off flag's variable why nothing comes of it.
func warnOfIgnoredVariables(c *cli.Context) {
	for _, flag := range c.Command.Flags {
		name := flagName(flag)
		if slices.Contains(oneOffFlags, name) && os.Getenv(variableOf(name)) != "" && !c.IsSet(name) {
			fmt.Fprintf(os.Stderr, "%s is ignored, because an action is not taken from the environment; pass --%s\n", variableOf(name), name)
		}
	}
}
