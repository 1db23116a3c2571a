package spin

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/runner/runner/internal/textfile"
)

// A document is a manifest that is being read. It collects all problems, so that they can be reported at once.
type document struct {
	path string
	// lines has the line of each key, by its path from the top.
	lines    map[string]int
	problems []problem
}

type problem struct {
	line int
	text string
}

// A node is a value in a document. One that is absent is nil.
type node struct {
	doc   *document
	keys  []string
	value any
}

func parse(path string, text []byte) (node, error) {
	var top map[string]any
	if err := toml.Unmarshal(text, &top); err != nil {
		return node{}, textfile.TOMLError(path, text, err, "")
	}
	return node{doc: &document{path: path, lines: linesOf(text)}, value: top}, nil
}

func joinKeys(keys []string) string { return strings.Join(keys, "\x00") }

// linesOf takes text that is valid. The tables of a list get their index as a key.
func linesOf(text []byte) map[string]int {
	lines, counts := map[string]int{}, map[string]int{}
	var parser unstable.Parser
	var table []string
	line, scanned := 1, 0
	for parser.Reset(text); parser.NextExpression(); {
		expression := parser.Expression()
		var keys []string
		if expression.Kind == unstable.KeyValue {
			keys = slices.Clone(table)
		}
		note := func(key string) {
			keys = append(keys, key)
			lines[joinKeys(keys)] = cmp.Or(lines[joinKeys(keys)], line)
		}
		for parts := expression.Key(); parts.Next(); {
			offset := int(parts.Node().Raw.Offset)
			line, scanned = line+strings.Count(string(text[scanned:offset]), "\n"), offset
			note(string(parts.Node().Data))
			if parts.IsLast() && expression.Kind == unstable.ArrayTable {
				counts[joinKeys(keys)]++
			}
			if count := counts[joinKeys(keys)]; count > 0 {
				note(fmt.Sprint(count - 1))
			}
		}
		if expression.Kind != unstable.KeyValue {
			table = keys
		}
	}
	return lines
}

// line is that of the node's key, or of the nearest key above it.
func (n node) line() int {
	for length := len(n.keys); length > 0; length-- {
		if line := n.doc.lines[joinKeys(n.keys[:length])]; line > 0 {
			return line
		}
	}
	return 1
}

// position names the node for an error that comes after the reading.
func (n node) position() string { return fmt.Sprintf("%s:%d", n.doc.path, n.line()) }

func (n node) refuse(format string, args ...any) {
	n.doc.problems = append(n.doc.problems, problem{n.line(), fmt.Sprintf(format, args...)})
}

// unsupported refuses a node that is there and not empty.
func (n node) unsupported(what, advice string) {
	list, isList := n.value.([]any)
	table, isTable := n.value.(map[string]any)
	if n.value != nil && (!isList || len(list) > 0) && (!isTable || len(table) > 0) {
		n.refuse("runner does not support %s%s", what, advice)
	}
}

// err returns a line for each problem, in the order of the file.
func (d *document) err() error {
	slices.SortStableFunc(d.problems, func(a, b problem) int { return a.line - b.line })
	var all []error
	for _, p := range slices.Compact(d.problems) {
		all = append(all, fmt.Errorf("%s:%d: %s", d.path, p.line, p.text))
	}
	return errors.Join(all...)
}

// name is the last key that is no index.
func (n node) name() string {
	for _, key := range slices.Backward(n.keys) {
		if strings.Trim(key, "0123456789") != "" {
			return key
		}
	}
	return ""
}

func (n node) child(key string, value any) node {
	return node{n.doc, append(slices.Clip(n.keys), key), value}
}

func (n node) get(key string) node {
	table, _ := n.value.(map[string]any)
	return n.child(key, table[key])
}

// as returns the zero value for a node that is absent or of another kind.
func as[T any](n node, kind string) T {
	value, ok := n.value.(T)
	if !ok && n.value != nil {
		n.refuse("%q needs %s", n.name(), kind)
	}
	return value
}

func (n node) text() string { return as[string](n, "text in quotes") }
func (n node) flag() bool   { return as[bool](n, "true or false without quotes") }

func (n node) isTable() bool {
	_, is := n.value.(map[string]any)
	return is
}

func (n node) required() node {
	if n.value == nil {
		n.refuse("%q is missing", strings.Join(n.keys, "."))
	}
	return n
}

// entries returns a table's values, ordered by key.
func (n node) entries() (entries []node) {
	table := as[map[string]any](n, "a table")
	for _, key := range slices.Sorted(maps.Keys(table)) {
		entries = append(entries, n.child(key, table[key]))
	}
	return entries
}

func (n node) key() string { return n.keys[len(n.keys)-1] }

// only refuses a table's other keys.
func (n node) only(known ...string) node {
	for _, entry := range n.entries() {
		if !slices.Contains(known, entry.key()) {
			entry.refuse("unknown key %q; here there can be %s", entry.key(), strings.Join(known, ", "))
		}
	}
	return n
}

func (n node) items() (items []node) {
	for i, value := range as[[]any](n, "a list in [brackets]") {
		items = append(items, n.child(fmt.Sprint(i), value))
	}
	return items
}

func (n node) texts() (texts []string) {
	for _, item := range n.items() {
		texts = append(texts, item.text())
	}
	return texts
}
