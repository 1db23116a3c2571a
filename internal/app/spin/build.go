package spin

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/runner/runner/internal/app/tomldoc"
	"github.com/runner/runner/internal/base/setting"
	"github.com/runner/runner/internal/develop/build"
)

// readBuild reads a component's build table. Serving does not need it, so one that is wrong is left out with a notice.
func (m *Manifest) readBuild(n tomldoc.Node) setting.Values {
	table, isTable := n.Value.(map[string]any)
	if n.Value == nil {
		return nil
	}
	var given []setting.Given
	var wrong error
	if !isTable {
		wrong = errors.New("it is not a table")
	}
	for _, row := range build.Settings {
		value, isSet := table[row.TOMLKey()]
		if !isSet {
			continue
		}
		items, isList := value.([]any)
		if !isList || !row.Shape.IsList() {
			items = []any{value}
		}
		for _, item := range items {
			text, isText := item.(string)
			if !isText {
				wrong = fmt.Errorf("its %s is not text in quotes", row.TOMLKey())
			} else if text != "" {
				given = append(given, setting.Given{Row: row, Text: text, Folder: m.folder(), Origin: n.Get(row.TOMLKey()).Origin()})
			}
		}
	}
	values, err := setting.Parse(given, nil)
	if wrong = cmp.Or(wrong, errors.Unwrap(err)); wrong != nil {
		m.Notices = append(m.Notices, fmt.Sprintf("%s: this build cannot be run: %v", n.Position(), wrong))
		return nil
	}
	return values
}
