// Package route decides what answers an HTTP request. One [Table] holds every kind of route that an app can have: the
// paths of a folder's modules, patterns, static folders, fixed responses, and the hosts at which modules reach each other.
//
// The table is a tree with a level for each segment of a path, so a look-up takes the same time for the last of a
// thousand routes as for the first. A table never changes. A reload builds another.
//
// Of the routes that match a path, the most specific wins:
//
//  1. A reserved route beats all others.
//  2. Of two prefixes, the longer wins. Of two patterns, [byPrecedence] decides.
//  3. A pattern beats a prefix if it is literal for as long as the prefix is, and says more after that.
//  4. Static folders are tried before any module or response that is no more specific than they are.
package route

import (
	"net/http"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/network/exchange"
	"github.com/runner/runner/internal/network/static"
)

// A Kind says how a route's Path is compared with a request.
type Kind int

const (
	// Prefix matches a path and everything below it. Only whole segments count, and they are compared once they are decoded.
	// The path is in the form that [CleanPrefix] gives.
	Prefix Kind = iota
	// Patterned matches as the route's [Pattern] says.
	Patterned
	// Reserved matches exactly its path as the client has spelled it, or with a final slash every path that starts so.
	// Reserved routes are tried in order, before all others.
	Reserved
	// Host matches the chained requests for one name, whatever their path is. The path is that name, in lower case.
	Host
)

// A Route leads requests to a module, to a fixed response or to a folder of files.
type Route struct {
	Kind Kind
	Path string
	// Pattern is set for the kind Patterned. A Host route may have one too, which its Describer then tells the guest of.
	Pattern *Pattern

	// One of these three says what answers. Module is a module's key in its app, and counts if the other two are nil.
	// Only a Prefix can lead to Files.
	Module   string
	Response *Response
	Files    *static.Mount

	// Describer, if it is set, tells the module how its request has matched.
	Describer Describer
	Origin    setting.Origin
}

// A Describer adds to what a guest is told of its request.
type Describer interface {
	Describe(Match, *exchange.Request)
}

// A Response is the fixed answer of a route without a module.
type Response struct {
	Status int
	Header http.Header
	Body   string
}

// A Match is where a request goes.
type Match struct {
	// Route is the one that leads to a module or a response. It is nil if there is none.
	*Route
	// Prefix is the part of the path that a Prefix route has matched.
	Prefix string
	// Values are those of a pattern's parameters. Rest is what its wildcard stands for, with a slash before it unless it is empty.
	Values []string
	Rest   string

	// Folders are tried first, in order, for the file at InFolder.
	Folders  []*static.Mount
	InFolder string
}

// CleanPrefix spells a prefix in one way: with a slash before each segment and none at the end, so that the root is "".
// File systems and browsers compose accents differently, so those are normalised. Spin ends a route with /... to say what
// every prefix means here, so that is dropped.
func CleanPrefix(prefix string) string {
	if prefix = strings.Trim(strings.TrimSuffix("/"+strings.Trim(prefix, "/"), "/..."), "/"); prefix == "" {
		return ""
	}
	return "/" + norm.NFC.String(prefix)
}
