package sandboxfs

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/runner/runner/internal/base/fileset"
	"github.com/runner/runner/internal/base/lazy"
	"github.com/runner/runner/internal/base/setting"
)

// A Grant is a folder of the host's, and the path at which a guest sees it.
type Grant struct {
	Host, Guest string
	ReadOnly    bool
	// Tree, if set, takes the place of Host.
	Tree *Tree
}

// Identity implements [setting.Identified]: a folder replaces an earlier one at the same path in the guest.
func (g Grant) Identity() string { return g.Guest }

// mountOptions matches what other tools put after a path, of which a wrong reading would grant writing.
var mountOptions = lazy.Regexp(`(?i)[:,](ro|rw|z|read-?only|cached|delegated|consistent|nocopy)(=\w+)?(,[\w=,]*)?\s*$`)

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// ParseGrant reads HOST[::GUEST][::ro], and takes Docker's :ro too. A relative HOST is taken from base. The folder need
// not exist yet.
func ParseGrant(text, base string) (Grant, error) {
	paths, readOnly := strings.CutSuffix(text, "::ro")
	if !readOnly && !isFolder(setting.From(base, text)) {
		paths, readOnly = strings.CutSuffix(text, ":ro")
	}
	host, guest, mapped := strings.Cut(paths, "::")
	if !mapped {
		guest = host
	}
	misspelled := setting.Misspelled(fmt.Errorf("%q is not HOST::GUEST or HOST::GUEST::ro", text))
	switch {
	case host == "" || guest == "" || strings.Contains(guest, "::"):
		return Grant{}, misspelled
	case mapped && (mountOptions().MatchString(guest) || strings.EqualFold(guest, "ro") && guest != "ro" || strings.EqualFold(guest, "readonly")):
		return Grant{}, misspelled
	}
	if before, _, found := strings.Cut(host, ":"); found && !isFolder(setting.From(base, host)) && isFolder(setting.From(base, before)) {
		return Grant{}, fmt.Errorf("%w; the colons are double", misspelled)
	}
	return Grant{Host: setting.From(base, host), Guest: guest, ReadOnly: readOnly}, nil
}

// Exists reports whether the granted folder is there.
func (g Grant) Exists() bool { return g.Tree != nil || isFolder(g.Host) }

// PathIn returns the folder's path from another, if it is that folder or is below it.
func (g Grant) PathIn(folder string) (path string, isInside bool) {
	host, hostErr := filepath.Abs(g.Host)
	folder, err := filepath.Abs(folder)
	if err == nil {
		path, isInside = fileset.PathInside(folder, host)
	}
	return path, g.Tree == nil && hostErr == nil && isInside
}
