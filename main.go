// Command runner serves a folder of WebAssembly components.
package main

import (
	"os"

	"github.com/runner/runner/internal/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:])) }
