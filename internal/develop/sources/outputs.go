package sources

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// outputFoldersAtTop hold a toolchain's output if they are directly in a module's folder. Further down they may be sources, as
// src/build is.
var outputFoldersAtTop = []string{"build", "dist", "obj", "target", "zig-cache", "zig-out"}

// isToolchainFolder reports whether a folder holds what a toolchain has downloaded or made, wherever it is.
func isToolchainFolder(folder string) bool {
	has := func(name string) bool {
		_, err := os.Lstat(filepath.Join(folder, name))
		return err == nil
	}
	switch filepath.Base(folder) {
	case "node_modules", "__pycache__":
		return true
	case "target":
		return has("../Cargo.toml") || has("CACHEDIR.TAG")
	case "bin":
		return has("../obj") // .NET makes both. Rust's src/bin has sources.
	}
	return has("pyvenv.cfg") || has("CACHEDIR.TAG")
}

// isUsualOutput reports whether a file is something that builds and servers write, and that people seldom edit.
func isUsualOutput(name string) bool {
	return name == "nohup.out" || slices.Contains([]string{".wasm", ".cwasm", ".log", ".tar", ".o", ".pyc", ".tsbuildinfo"}, filepath.Ext(name))
}

// isLeftover reports whether a file is an editor's backup, or one that it writes on the way to a save.
func isLeftover(name string) bool {
	const vimsProbe = "4913"
	endings := []string{"~", ".swp", ".swx", ".tmp", "___jb_tmp___", "___jb_old___"}
	return name == vimsProbe || name[0] == '#' || slices.ContainsFunc(endings, func(ending string) bool { return strings.HasSuffix(name, ending) })
}
