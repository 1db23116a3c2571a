// Command runner serves a folder of WebAssembly components.
package main

import (
	"os"

	"github.com/runner/runner/aot"
	"github.com/runner/runner/internal/cli"
	_ "github.com/runner/runner/internal/cli/prefault" // It shortens the start.
)

func main() {
	aot.IsolateCompiles()
	os.Exit(cli.Main(os.Args[1:], os.Environ(), templates, os.Stdin, os.Stdout, os.Stderr))
}
