package build

import (
	"cmp"
	"fmt"
	"path"

	"github.com/runner/runner/internal/base/lazy"
)

var (
	// notFound matches how dash, bash, BusyBox and env say that there is no such program.
	notFound      = lazy.Regexp(`(?m)(?:^|: )([\w./+-]+): (?:command )?not found$|env: ['‘]?([\w.+-]+)['’]?: No such file or directory$`)
	missingTarget = lazy.Regexp("the `(wasm32-[\\w-]+)` target may not be installed")
)

// howToInstall returns what a user must do to get a program, or "" if that is not known.
func howToInstall(program string) string {
	switch program {
	case "cargo", "rustc", "rustup":
		return "install Rust from https://rustup.rs, and run `rustup target add wasm32-wasip2`"
	case "node", "npm", "npx":
		return "install Node.js 20 or later from https://nodejs.org"
	case "yarn", "pnpm":
		return fmt.Sprintf("run `npm install --global %s`", program)
	case "jco":
		return "run `npm install @bytecodealliance/jco @bytecodealliance/componentize-js`"
	case "python", "python3", "pip", "pip3":
		return "install Python 3.10 or later from https://www.python.org"
	case "componentize-py", "uv":
		return "run `pip install " + program + "`"
	case "go":
		return "install Go 1.24 or later from https://go.dev/dl"
	case "tinygo":
		return "install it from https://tinygo.org"
	case "dotnet":
		return "install the .NET SDK from https://dot.net"
	case "zig":
		return "install it from https://ziglang.org"
	case "wasm-tools":
		return "run `cargo install wasm-tools`"
	}
	return ""
}

// adviceOn names the toolchain that a failed build's output says is missing, and how to install it. It returns "" if none is.
func adviceOn(output string) string {
	if match := missingTarget().FindStringSubmatch(output); match != nil {
		return fmt.Sprintf("Rust's target %s is not installed: run `rustup target add %[1]s`", match[1])
	}
	match := notFound().FindStringSubmatch(output)
	if match == nil {
		return ""
	}
	program := path.Base(cmp.Or(match[1], match[2]))
	return fmt.Sprintf("%s is not installed, or not on PATH: %s", program, cmp.Or(howToInstall(program), "install it with your system's package manager"))
}
