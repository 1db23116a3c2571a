package spin

import (
	"crypto/sha256"
	"encoding/hex"
	"path/filepath"
	"strings"

	"github.com/runner/runner/internal/artifact"
	"github.com/runner/runner/internal/setting"
	"github.com/runner/runner/internal/sqlite"
)

// defaultArguments are those of a WAGI script.
const defaultArguments = "${SCRIPT_NAME} ${ARGS}"

// A Component is one module of an app.
type Component struct {
	Name string
	// Source is a path, or a URL if Integrity is set.
	Source, Integrity string
	// IsCGI says that a trigger gives it the WAGI executor.
	IsCGI bool

	environment       map[string]string
	variables         map[string]template
	hosts             []template
	stores, databases []string
	files             fileSelection
	arguments         string
}

func (a *App) readComponent(name string, n node) *Component {
	n.only("source", "description", "variables", "environment", "files", "exclude_files", "allowed_outbound_hosts", "allowed_http_hosts",
		"key_value_stores", "sqlite_databases", "ai_models", "build", "targets", "tool", "dependencies", "dependencies_inherit_configuration", "profile")
	n.get("ai_models").unsupported("language models", "")
	n.get("dependencies").unsupported("dependencies", "; compose them into the component, such as with `wac plug`")
	c := &Component{
		Name: name, environment: map[string]string{}, variables: map[string]template{}, arguments: defaultArguments,
		stores: readLabels(n.get("key_value_stores")), databases: readLabels(n.get("sqlite_databases")),
		files: readFiles(n, a.folder()),
	}
	c.readSource(n.get("source").required(), a.folder())
	for _, entry := range n.get("environment").entries() {
		c.environment[entry.key()] = entry.text()
		if _, err := setting.Pairs(nil, map[string]string{entry.key(): entry.text()}); err != nil {
			entry.refuse("%v", err)
		}
	}
	for _, entry := range n.get("variables").entries() {
		checkVariableName(entry)
		c.variables[entry.key()] = a.readTemplate(entry)
	}
	c.hosts = a.readHosts(n)
	return c
}

func (a *App) folder() string { return filepath.Dir(a.Path) }

func (c *Component) readSource(n node, folder string) {
	switch {
	case !n.isTable():
		if c.Source = setting.From(folder, n.text()); n.value == "" || strings.Contains(n.text(), "://") {
			n.refuse("a source is a path, or { url = \"...\", digest = \"sha256:...\" }")
		}
	case n.get("package").value != nil:
		n.unsupported("a source in a package registry", "; download it, and give its path")
	default:
		c.Source = n.only("url", "digest").get("url").required().text()
		digest := n.get("digest").required()
		text, isSHA256 := strings.CutPrefix(digest.text(), "sha256:")
		sum, err := hex.DecodeString(text)
		if !isSHA256 || err != nil || len(sum) != sha256.Size {
			digest.refuse("a digest is sha256: and 64 hexadecimal digits")
			return
		}
		c.Integrity = artifact.Integrity([sha256.Size]byte(sum))
		if path, isFile := strings.CutPrefix(c.Source, "file://"); isFile {
			c.Source = path
		} else if !strings.HasPrefix(c.Source, "https://") && !strings.HasPrefix(c.Source, "http://") {
			n.get("url").refuse("a source's url starts with https://, http:// or file://")
		}
	}
}

func readLabels(n node) []string {
	labels := n.texts()
	for _, label := range labels {
		if !sqlite.IsName(label) {
			n.refuse("%q is not a name such as default or user-data", label)
		}
	}
	return labels
}

// readExecutor decides whether a command component is run as CGI. A core module with _start is, whatever its executor.
func (c *Component) readExecutor(n node) {
	if n.value == nil {
		return
	}
	switch kind := n.get("type").required(); kind.text() {
	case "http", "spin":
		n.only("type")
	case "wagi":
		c.IsCGI = true
		if entry := n.only("type", "argv", "entrypoint").get("entrypoint"); entry.value != "_start" {
			entry.unsupported("an entrypoint other than _start", "")
		}
		if argv := n.get("argv"); argv.value != nil {
			c.arguments = argv.text()
		}
	default:
		kind.refuse("an executor is { type = \"http\" } or { type = \"wagi\" }")
	}
}
