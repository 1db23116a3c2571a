package fileset

import "path/filepath"

// PathInside returns the way from a folder to path, and whether path is that folder or lies below it. It compares the names
// alone, and follows no link.
func PathInside(folder, path string) (relative string, isInside bool) {
	relative, err := filepath.Rel(folder, path)
	return relative, err == nil && filepath.IsLocal(relative)
}
