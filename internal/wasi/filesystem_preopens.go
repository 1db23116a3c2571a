package wasi

import (
	"fmt"

	"github.com/runner/runner/internal/sandboxfs"
)

func filesystemPreopens() iface {
	return iface{name: "wasi:filesystem/preopens" + version, functions: map[string]any{"get-directories": getDirectories}}
}

type preopen struct {
	Descriptor *descriptor
	Path       string
}

func getDirectories(h *Host) (directories []preopen) {
	for _, dir := range h.grants.Dirs {
		directories = append(directories, preopen{&descriptor{File: h.openGrant(dir)}, dir.Guest})
	}
	return directories
}

// openGrant opens the folder anew, so that one that was replaced is followed.
func (h *Host) openGrant(dir sandboxfs.Grant) *sandboxfs.File {
	folder, err := h.files.OpenGrant(dir.Host, dir.ReadOnly)
	if err != nil {
		panic(fmt.Errorf("opening the folder granted as %s: %w", dir.Guest, err))
	}
	return folder
}
