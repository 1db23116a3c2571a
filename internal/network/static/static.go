// Package static serves the files of a folder. It shows no listing, and only the files that package fileset allows.
package static

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path"
	"strings"
	"syscall"

	"github.com/runner/runner/internal/base/fileset"
	"github.com/runner/runner/internal/base/setting"
)

const indexFile = "index.html"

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
	if m.Fallback != "" && !fileset.IsVisible(m.Fallback) {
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

// A File is an answer that has been found. It must be served, or else closed.
type File struct {
	*os.File
	info fs.FileInfo
	// name is the one that was asked for, which differs from the file's own if it is a link.
	name string
	// needsSlash says that the request has named a folder without the slash that its page's links rely on.
	needsSlash bool
	isFallback bool
	// coding is the content coding of a compressed copy, which stands in for the file with that name.
	coding string
	// IsImmutable lets browsers keep the file without asking again.
	IsImmutable bool
}

var errNotAFile = errors.New("not a regular file")

// open opens a regular file. The name must have passed [fileset.IsVisible].
func (m Mount) open(name string) (*File, error) {
	file, err := fileset.Open(m.Dir, name)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && info.Mode().IsRegular() {
		return &File{File: file, info: info, name: name}, nil
	}
	_ = file.Close()
	if err == nil && info.IsDir() {
		return nil, syscall.EISDIR
	}
	return nil, cmp.Or(err, errNotAFile)
}

// Find returns the file for a request whose path below the route is rest, still percent-encoded. It returns nil if
// there is none, and an error for the operator if there is one that cannot be served. If the outcome depends on the
// request's Accept, Find says so in the response's header.
func (m Mount) Find(response http.Header, r *http.Request, rest string) (*File, error) {
	decoded, _ := url.PathUnescape(rest)
	name := strings.TrimPrefix(decoded, "/")
	if name == "" || strings.HasSuffix(name, "/") {
		name += indexFile
	}
	// An encoded slash could carry a request past a proxy's rule for a path.
	if fileset.IsVisible(name) && strings.Count(decoded, "/") == strings.Count(rest, "/") {
		f, err := m.open(name)
		isFolder := rest == "" || err == syscall.EISDIR
		if err == syscall.EISDIR {
			f, err = m.open(name + "/" + indexFile)
		}
		if err == nil {
			f.needsSlash = isFolder
			return f, nil
		}
		if !fileset.IsAbsent(err) && err != syscall.EISDIR {
			return nil, m.blame(name, err)
		}
	}
	// Programs probe for files under /.well-known/, and would take the page for one.
	if m.Fallback == "" || isWellKnown(name) || isWellKnown(strings.TrimPrefix(r.URL.Path, "/")) {
		return nil, nil
	}
	response.Add("Vary", "Accept")
	if !isPage(r, name) {
		return nil, nil
	}
	f, err := m.open(m.Fallback)
	if err != nil {
		return nil, m.blame(m.Fallback, err)
	}
	f.isFallback = true
	return f, nil
}

func (m Mount) blame(name string, err error) error {
	if inner, ok := errors.AsType[*fs.PathError](err); ok {
		err = inner.Err
	}
	return fmt.Errorf("%s: %w", path.Join(m.Dir, name), err)
}

func isWellKnown(name string) bool { return strings.HasPrefix(name+"/", fileset.WellKnown+"/") }

// IsShortage reports whether an error of [Mount.Find] is the server's and may pass, so that the file may well be there.
func IsShortage(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE) || errors.Is(err, syscall.ENOMEM) || errors.Is(err, syscall.EIO)
}

// isPage keeps the fallback from standing in for a missing script or image, which would hide the mistake.
func isPage(r *http.Request, name string) bool {
	return path.Ext(name) == "" || path.Base(name) == indexFile || strings.Contains(r.Header.Get("Accept"), "text/html")
}
