// Package static serves the files of a folder. It shows no listing and no hidden file, and nothing leads out of the folder.
package static

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path"
	"strings"
	"syscall"

	"github.com/runner/runner/internal/setting"
)

const (
	indexFile = "index.html"
	wellKnown = ".well-known"
	// Without O_NONBLOCK a named pipe would hang the open.
	openFlags = os.O_RDONLY | syscall.O_NONBLOCK | syscall.O_NOCTTY
)

// A Mount is a folder with the route at which it is served.
type Mount struct {
	Dir, Route string
	// Fallback, if set, is the file in Dir that answers for a page that is missing.
	Fallback string
}

// Parse reads DIR::/ROUTE or DIR::/ROUTE::FALLBACK. A relative DIR is taken from base.
func Parse(text, base string) (Mount, error) {
	parts := append(strings.Split(text, "::"), "")
	if len(parts) < 3 || len(parts) > 4 || parts[0] == "" || !strings.HasPrefix(parts[1], "/") || strings.ContainsAny(parts[1], "?#*") {
		return Mount{}, fmt.Errorf("%q is not DIR::/ROUTE, such as public::/, or DIR::/ROUTE::FALLBACK, such as dist::/::index.html", text)
	}
	m := Mount{setting.From(base, parts[0]), parts[1], strings.TrimPrefix(strings.TrimPrefix(parts[2], "./"), "/")}
	if m.Fallback != "" && !IsServable(m.Fallback) {
		return Mount{}, fmt.Errorf("%q: the fallback must be a file in the folder, and not hidden", text)
	}
	return m, nil
}

// Check returns an error if the folder or its fallback is not there.
func (m Mount) Check() error {
	if info, err := os.Stat(m.Dir); err != nil || !info.IsDir() {
		return fmt.Errorf("%s: no such folder to serve files from", m.Dir)
	}
	if m.Fallback == "" {
		return nil
	}
	f, err := m.open(m.Fallback)
	if err != nil {
		return fmt.Errorf("%s: the fallback is not a file that can be read", path.Join(m.Dir, m.Fallback))
	}
	return f.Close()
}

// IsServable reports whether a path within a folder is clean and has no hidden part.
func IsServable(name string) bool {
	for part := range strings.SplitSeq(name, "/") {
		if part == "" || part[0] == '.' && part != wellKnown {
			return false
		}
	}
	return true
}

// A File is an answer that has been found. It must be served, or else closed.
type File struct {
	*os.File
	info fs.FileInfo
	// needsSlash says that the request has named a folder without the slash that its page's links rely on.
	needsSlash bool
}

var errNotAFile = errors.New("not a regular file")

// open finds the folder anew each time, so that one that a deploy has replaced is followed.
// The name must have passed [IsServable], so only a symbolic link could lead out of the folder.
func (m Mount) open(name string) (*File, error) {
	file, err := openWithoutLinks(m.Dir + "/" + name)
	if err != nil && err != syscall.ENOENT {
		file, err = openWithin(m.Dir, name)
	}
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && info.Mode().IsRegular() {
		return &File{File: file, info: info}, nil
	}
	_ = file.Close()
	if err == nil && info.IsDir() {
		return nil, syscall.EISDIR
	}
	return nil, errNotAFile
}

// openWithin follows links as long as they stay in the folder.
func openWithin(dir, name string) (*os.File, error) {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	defer root.Close()
	return root.OpenFile(name, openFlags, 0)
}

// Find returns the file for a request whose path below the route is rest, still percent-encoded. It returns
// nil if there is none. An error says that the server is short of something, and cannot tell.
func (m Mount) Find(r *http.Request, rest string) (*File, error) {
	decoded, _ := url.PathUnescape(rest)
	name := strings.TrimPrefix(decoded, "/")
	if name == "" || strings.HasSuffix(name, "/") {
		name += indexFile
	}
	// An encoded slash could carry a request past a proxy's rule for a path.
	if !IsServable(name) || strings.Count(decoded, "/") != strings.Count(rest, "/") {
		return nil, nil
	}
	f, err := m.open(name)
	isFolder := rest == "" || err == syscall.EISDIR
	if err == syscall.EISDIR {
		f, err = m.open(name + "/" + indexFile)
	}
	switch {
	case err == nil:
		f.needsSlash = isFolder
	case isShortage(err):
	case m.Fallback != "" && isPage(r, name):
		f, err = m.open(m.Fallback)
	}
	if isShortage(err) {
		return nil, err
	}
	return f, nil
}

func isShortage(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) || errors.Is(err, syscall.ENOMEM) || errors.Is(err, syscall.EIO)
}

// isPage keeps the fallback from standing in for a missing script or image, which would hide the mistake.
func isPage(r *http.Request, name string) bool {
	return path.Ext(name) == "" || path.Base(name) == indexFile || strings.Contains(r.Header.Get("Accept"), "text/html")
}
