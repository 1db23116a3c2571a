// Package fileset decides which of a folder's files may be shown to others. Static folders, the files of a Spin
// component and bundles all go through it, so that they follow the same rule:
//
//   - The folder is whatever the operator named. It may be hidden, and it may be a link to anywhere.
//   - Below it, hidden files and folders are left out.
//   - A link counts as what it leads to, if that is in the same folder and is not hidden. Any other link is left out.
//   - Only regular files count. One that vanishes while the folder is read is left out, without an error.
//
// [List] finds the files, [Open] opens one, and a [Copy] writes them to another folder. Open applies the rule for
// links again, because the folder may have changed since it was listed.
package fileset

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// WellKnown is the one name with a leading dot that is not hidden, because the web publishes files under it.
const WellKnown = ".well-known"

// Without O_NONBLOCK a named pipe would hang the open.
const openFlags = os.O_RDONLY | syscall.O_NONBLOCK | syscall.O_NOCTTY

// A LinkError says why a link is not followed.
type LinkError string

func (e LinkError) Error() string { return string(e) }

const (
	errBroken  LinkError = "the link is broken"
	errOutside LinkError = "the link leads out of its folder"
	errHidden  LinkError = "the link leads to a hidden file"
	errCircle  LinkError = "the link leads to a folder that it is in"
)

// IsVisible reports whether a path below a folder is clean and has no hidden part.
func IsVisible(name string) bool {
	for part := range strings.SplitSeq(name, "/") {
		if part == "" || part[0] == '.' && part != WellKnown {
			return false
		}
	}
	return true
}

// IsAbsent reports whether an error says that there is no file at a path.
func IsAbsent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) ||
		errors.Is(err, syscall.ENAMETOOLONG) || errors.Is(err, syscall.EINVAL) // The last is for a name with a NUL.
}

// Open opens a name below a folder for reading, and checks each link on the way against the rule. The name must come
// from [List] or passed [IsVisible]. What is opened may be of any type, so the caller must check that.
//
// The folder is looked up anew at each call, so that one that a deploy has replaced is followed.
func Open(dir, name string) (*os.File, error) {
	file, err := openWithoutLinks(dir, name)
	if err == nil || err == syscall.ENOENT {
		return file, err
	}
	// Most links lead straight to a file beside or below them, which is allowed without looking at the whole path.
	if link, err := os.Readlink(dir + "/" + name); err == nil {
		if target := name[:strings.LastIndexByte(name, '/')+1] + link; IsVisible(target) {
			if file, err := openWithoutLinks(dir, target); err == nil {
				return file, nil
			}
		}
	}
	top, err := realPath(dir)
	if err != nil {
		return nil, err
	}
	target := top
	for part := range strings.SplitSeq(name, "/") {
		if target, _, err = follow(top, filepath.Join(target, part)); err != nil {
			return nil, err
		}
	}
	name, _ = filepath.Rel(top, target) // Both are absolute.
	// A link that has appeared since the check must not be followed.
	if file, err = openWithoutLinks(top, name); !errors.Is(err, errors.ErrUnsupported) {
		return file, err
	}
	root, err := os.OpenRoot(top)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	return root.OpenFile(name, openFlags, 0)
}

// realPath returns a path that is absolute and has no links.
func realPath(path string) (string, error) {
	// The links go first: after one, ".." is not the folder that the text suggests.
	path, err := filepath.EvalSymlinks(path)
	if err != nil || filepath.IsAbs(path) {
		return path, err
	}
	workingDir, err := syscall.Getwd() // Unlike os.Getwd, this never returns a path with links.
	return filepath.Join(workingDir, path), err
}

// follow applies the rule for links to one entry, and returns the real path of what the entry stands for. top is the
// real path of the folder, and the entry's parent must be a real path too.
func follow(top, entry string) (target string, info fs.FileInfo, err error) {
	if info, err = os.Lstat(entry); err != nil || info.Mode().Type() != fs.ModeSymlink {
		return entry, info, err
	}
	if target, err = filepath.EvalSymlinks(entry); err != nil {
		return "", nil, errBroken
	}
	switch name, _ := filepath.Rel(top, target); {
	case !filepath.IsLocal(name):
		return "", nil, errOutside
	case name != "." && !IsVisible(withoutVolumeVersion(top, name)):
		return "", nil, errHidden
	}
	info, err = os.Lstat(target)
	return target, info, err
}

// withoutVolumeVersion makes the files of a Kubernetes ConfigMap or Secret visible. Each is a link into a folder such
// as ..2026_01_02_03_04_05.6, which is replaced at each update, and a link named ..data points to the current one.
func withoutVolumeVersion(top, name string) string {
	first, rest, _ := strings.Cut(name, "/")
	if !strings.HasPrefix(first, "..") {
		return name
	}
	if _, err := os.Readlink(filepath.Join(top, "..data")); err != nil {
		return name
	}
	return rest
}
