package wasi

import (
	"fmt"

	"github.com/runner/runner/internal/host/sandboxfs"
)

// Preopens returns the interface that lists the granted folders.
func Preopens(version string) Interface {
	return Interface{Name: "wasi:filesystem/preopens" + version, Functions: map[string]any{"get-directories": getDirectories}}
}

type preopen struct {
	Descriptor *Descriptor
	Path       string
}

func getDirectories(h *Host) (directories []preopen) {
	for i, dir := range h.Grants.Dirs {
		directories = append(directories, preopen{h.preopen(&h.Grants.Dirs[i]), dir.Guest})
	}
	return directories
}

func (h *Host) preopen(dir *sandboxfs.Grant) *Descriptor {
	return &Descriptor{h.OpenGrant(*dir), mayMutateDirectory, dir}
}

// OpenGrant opens the folder anew, so that one that was replaced is followed.
func (h *Host) OpenGrant(dir sandboxfs.Grant) *sandboxfs.File {
	folder, err := h.files.OpenGrant(dir)
	if err != nil {
		panic(fmt.Errorf("opening the folder granted as %s: %w", dir.Guest, err))
	}
	return folder
}
