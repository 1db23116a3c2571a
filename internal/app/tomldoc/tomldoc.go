// Package tomldoc reads a TOML file as a tree of values that know their lines. A reader walks the tree, takes what it
// wants and refuses what is wrong. The problems are collected, so that the user hears of all of them at once, each with its
// line. Both runner.toml and Spin's manifests are read in this way.
package tomldoc

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/base/textfile"
)

// A document is a file that is being read.
type document struct {
	path string
	// lines has the line of each key, by its path from the top.
	lines    map[string]int
	problems []Problem
}

// A Problem is one thing that is wrong with a file.
type Problem struct {
	Line int
	// Text starts with the file and the line.
	Text string
}

func (p Problem) Error() string { return p.Text }

// A Node is a place in a document. Its Value is nil if the document has nothing there.
type Node struct {
	Value any
	doc   *document
	keys  []string
}

// Parse returns the top of a document. text must be UTF-8. The error for bad syntax is a [Problem].
func Parse(path string, text []byte) (Node, error) {
	var top map[string]any
	if err := toml.Unmarshal(text, &top); err != nil {
		problem := Problem{Text: textfile.TOMLError(path, text, err, "").Error()}
		if syntax, hasLine := errors.AsType[*toml.DecodeError](err); hasLine {
			problem.Line, _ = syntax.Position()
		}
		return Node{}, problem
	}
	return Node{Value: top, doc: &document{path: path, lines: linesOf(text)}}, nil
}

func joinKeys(keys []string) string { return strings.Join(keys, "\x00") }

// linesOf finds the line of each key and of each item of a list, in a valid document. An item has its index as its key.
func linesOf(text []byte) map[string]int {
	finder := lineFinder{text: text, lines: map[string]int{}, counts: map[string]int{}, line: 1}
	var parser unstable.Parser
	var table []string
	for parser.Reset(text); parser.NextExpression(); {
		if expression := parser.Expression(); expression.Kind == unstable.KeyValue {
			finder.noteValue(finder.noteKey(table, expression), expression.Value())
		} else {
			table = finder.noteKey(nil, expression)
		}
	}
	return finder.lines
}

// A lineFinder goes through a document from its start to its end.
type lineFinder struct {
	text []byte
	// counts has the number of tables so far in each [[list of tables]].
	lines, counts map[string]int
	// line is that of the offset scanned.
	line, scanned int
}

// note records the line of a node under its keys, unless they have one. A node that has no text of its own, such as a list, is
// on the line of what came before it.
func (f *lineFinder) note(keys []string, n *unstable.Node) {
	if offset := int(n.Raw.Offset); offset > f.scanned {
		f.line, f.scanned = f.line+bytes.Count(f.text[f.scanned:offset], []byte("\n")), offset
	}
	f.lines[joinKeys(keys)] = cmp.Or(f.lines[joinKeys(keys)], f.line)
}

// noteKey notes each part of the dotted key of a header or an assignment, and returns the whole path.
func (f *lineFinder) noteKey(table []string, expression *unstable.Node) []string {
	keys := slices.Clone(table)
	for parts := expression.Key(); parts.Next(); {
		keys = append(keys, string(parts.Node().Data))
		f.note(keys, parts.Node())
		if parts.IsLast() && expression.Kind == unstable.ArrayTable {
			f.counts[joinKeys(keys)]++
		}
		if count := f.counts[joinKeys(keys)]; count > 0 {
			keys = append(keys, fmt.Sprint(count-1))
			f.note(keys, parts.Node())
		}
	}
	return keys
}

// noteValue notes what is inside a list or an inline table.
func (f *lineFinder) noteValue(keys []string, value *unstable.Node) {
	children := value.Children()
	for index := 0; children.Next(); index++ {
		if child := children.Node(); value.Kind == unstable.InlineTable {
			f.noteValue(f.noteKey(keys, child), child.Value())
		} else {
			item := append(slices.Clip(keys), fmt.Sprint(index))
			f.note(item, child)
			f.noteValue(item, child)
		}
	}
}

// line is that of the node's key, or of the nearest key above it.
func (n Node) line() int {
	for length := len(n.keys); length > 0; length-- {
		if line := n.doc.lines[joinKeys(n.keys[:length])]; line > 0 {
			return line
		}
	}
	return 1
}

// Position returns the node's file and line.
func (n Node) Position() string { return n.Origin().String() }

// Origin returns the node's place as the origin of a setting.
func (n Node) Origin() setting.Origin {
	return setting.Origin{Source: setting.FromFile, Name: n.name(), File: n.doc.path, Line: n.line()}
}

// Path returns the keys that lead to the node, joined with dots.
func (n Node) Path() string { return strings.Join(n.keys, ".") }

// Refuse notes a problem on the node's line.
func (n Node) Refuse(format string, args ...any) { n.RefuseAt(n.line(), format, args...) }

// RefuseAt notes a problem on some line of the node's document.
func (n Node) RefuseAt(line int, format string, args ...any) {
	n.doc.problems = append(n.doc.problems, Problem{line, fmt.Sprintf("%s:%d: %s", n.doc.path, line, fmt.Sprintf(format, args...))})
}

// Unsupported refuses a node that is there and not empty.
func (n Node) Unsupported(what, advice string) {
	list, isList := n.Value.([]any)
	table, isTable := n.Value.(map[string]any)
	if n.Value != nil && (!isList || len(list) > 0) && (!isTable || len(table) > 0) {
		n.Refuse("runner does not support %s%s", what, advice)
	}
}

// Problems counts the problems of the whole document so far.
func (n Node) Problems() int { return len(n.doc.problems) }

// Err joins the problems of the whole document, in the order of the file. It is nil if there are none.
func (n Node) Err() error {
	slices.SortStableFunc(n.doc.problems, func(a, b Problem) int { return a.Line - b.Line })
	var all []error
	for _, problem := range slices.Compact(n.doc.problems) {
		all = append(all, problem)
	}
	return errors.Join(all...)
}

// name returns the last key that is not an index into a list.
func (n Node) name() string {
	for _, key := range slices.Backward(n.keys) {
		if strings.Trim(key, "0123456789") != "" {
			return key
		}
	}
	return ""
}

func (n Node) child(key string, value any) Node {
	return Node{value, n.doc, append(slices.Clip(n.keys), key)}
}

// Get returns a value of a table.
func (n Node) Get(key string) Node {
	table, _ := n.Value.(map[string]any)
	return n.child(key, table[key])
}

// As returns the node's value. It returns zero for one that is absent, and also refuses one that is not of the kind.
func As[T any](n Node, kind string) T {
	value, ok := n.Value.(T)
	if !ok && n.Value != nil {
		n.Refuse("%q needs %s", n.name(), kind)
	}
	return value
}

// Text is [As] for a string.
func (n Node) Text() string { return As[string](n, "text in quotes") }

// Flag is [As] for true or false.
func (n Node) Flag() bool { return As[bool](n, "true or false without quotes") }

// IsTable reports whether the value is a table.
func (n Node) IsTable() bool {
	_, is := n.Value.(map[string]any)
	return is
}

// Required refuses a node that is absent.
func (n Node) Required() Node {
	if n.Value == nil {
		n.Refuse("%q is missing", n.Path())
	}
	return n
}

// Entries returns a table's values, ordered by key.
func (n Node) Entries() (entries []Node) {
	table := As[map[string]any](n, "a table")
	for _, key := range slices.Sorted(maps.Keys(table)) {
		entries = append(entries, n.child(key, table[key]))
	}
	return entries
}

// Key returns the last of the keys that lead to the node.
func (n Node) Key() string { return n.keys[len(n.keys)-1] }

// Only refuses a table's other keys.
func (n Node) Only(known ...string) Node {
	for _, entry := range n.Entries() {
		if !slices.Contains(known, entry.Key()) {
			entry.Refuse("unknown key %q; here there can be %s", entry.Key(), strings.Join(known, ", "))
		}
	}
	return n
}

// Items returns the values of a list.
func (n Node) Items() (items []Node) {
	for i, value := range As[[]any](n, "a list in [brackets]") {
		items = append(items, n.child(fmt.Sprint(i), value))
	}
	return items
}

// Texts returns the values of a list of strings.
func (n Node) Texts() (texts []string) {
	for _, item := range n.Items() {
		texts = append(texts, item.Text())
	}
	return texts
}
