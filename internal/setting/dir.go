package setting

import (
	"fmt"
	"os"
	"strings"

	"github.com/runner/runner/internal/lazy"
	"github.com/runner/runner/internal/sandboxfs"
)

// mountOptions matches what other tools put after a path, of which a wrong reading would grant writing.
var mountOptions = lazy.Regexp(`(?i)[:,](ro|rw|z|read-?only|cached|delegated|consistent|nocopy)(=\w+)?(,[\w=,]*)?\s*$`)

func isFolder(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// Dir reads HOST[::GUEST][::ro], and takes Docker's :ro too. A relative HOST is taken from base.
func Dir(text, base string) (sandboxfs.Grant, error) {
	paths, readOnly := strings.CutSuffix(text, "::ro")
	if !readOnly && !isFolder(From(base, text)) {
		paths, readOnly = strings.CutSuffix(text, ":ro")
	}
	host, guest, mapped := strings.Cut(paths, "::")
	if !mapped {
		guest = host
	}
	misspelled := fmt.Errorf("%q is not HOST::GUEST or HOST::GUEST::ro", text)
	switch {
	case host == "" || guest == "" || strings.Contains(guest, "::"):
		return sandboxfs.Grant{}, misspelled
	case mapped && (mountOptions().MatchString(guest) || strings.EqualFold(guest, "ro") && guest != "ro" || strings.EqualFold(guest, "readonly")):
		return sandboxfs.Grant{}, misspelled
	case isFolder(From(base, host)):
		return sandboxfs.Grant{Host: From(base, host), Guest: guest, ReadOnly: readOnly}, nil
	}
	if before, _, found := strings.Cut(host, ":"); found && isFolder(From(base, before)) {
		return sandboxfs.Grant{}, fmt.Errorf("%w; the colons are double", misspelled)
	}
	return sandboxfs.Grant{}, fmt.Errorf("%s: no such folder to grant", From(base, host))
}
