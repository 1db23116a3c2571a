package fts4

import (
	"math"

	"github.com/ncruces/go-sqlite3"
)

// A plan has a letter for each argument of [cursor.Filter], which says what that is. The plan's number is the column of a MATCH.
const (
	planMatch, planDocid, planLowest, planHighest = 'm', '=', '>', '<'
	// planDescending has no argument, and comes last.
	planDescending = 'd'
)

// BestIndex chooses a plan. It reports the same costs as SQLite's own module, so that joins run in the same order.
// SQLite checks the conditions on docid again.
func (t *table) BestIndex(info *sqlite3.IndexInfo) error {
	isDocid := func(column int) bool { return column < 0 || column == len(t.columns)+1 }
	chosen := map[rune]int{}
	for i, c := range info.Constraint {
		switch {
		case c.Op == sqlite3.INDEX_CONSTRAINT_MATCH && !c.Usable:
			info.EstimatedCost, info.EstimatedRows = 1e50, 1<<50
			return nil
		case !c.Usable:
		case c.Op == sqlite3.INDEX_CONSTRAINT_MATCH && c.Column >= 0 && c.Column <= len(t.columns):
			chosen[planMatch], info.IdxNum = i, c.Column
		case !isDocid(c.Column):
		case c.Op == sqlite3.INDEX_CONSTRAINT_EQ:
			chosen[planDocid] = i
		case c.Op == sqlite3.INDEX_CONSTRAINT_GE || c.Op == sqlite3.INDEX_CONSTRAINT_GT:
			chosen[planLowest] = i
		case c.Op == sqlite3.INDEX_CONSTRAINT_LE || c.Op == sqlite3.INDEX_CONSTRAINT_LT:
			chosen[planHighest] = i
		}
	}
	_, isSearch := chosen[planMatch]
	if _, isLookUp := chosen[planDocid]; isSearch {
		info.EstimatedCost = 2
		delete(chosen, planDocid) // With a list of docids, SQLite would search once for each.
	} else if info.EstimatedCost = 5e6; isLookUp {
		info.EstimatedCost = 1
	}
	for _, letter := range []rune{planMatch, planDocid, planLowest, planHighest} {
		if i, ok := chosen[letter]; ok {
			info.IdxStr += string(letter)
			info.ConstraintUsage[i] = sqlite3.IndexConstraintUsage{ArgvIndex: len(info.IdxStr), Omit: letter == planMatch}
		}
	}
	if len(info.OrderBy) == 1 && isDocid(info.OrderBy[0].Column) {
		isDescending := info.OrderBy[0].Desc
		if info.OrderByConsumed = !isDescending || !isSearch; isDescending {
			info.IdxStr += string(planDescending)
		}
	}
	return nil
}

// A cursor goes through the rows of a search, or else through those of the content.
type cursor struct {
	table  *table
	search *search
	// memory is the search's share of [module.held].
	memory          int
	lowest, highest int64

	docid  int64
	isDone bool
	// row reads the content, with the SQL in rowSQL. A search steps it only when a column is needed, and then sets isLoaded.
	row              *sqlite3.Stmt
	rowSQL           string
	isLoaded, hasRow bool
	// allHits is what matchinfo has counted in the whole table, once it has been asked to.
	allHits []hitCount
}

func (t *table) Open() (sqlite3.VTabCursor, error) { return &cursor{table: t}, nil }

// Close gives the statement back to the table, for the next cursor.
func (c *cursor) Close() error {
	t := c.table
	t.held -= c.memory
	if c.row != nil && !t.conn.IsBroken() {
		if _ = c.row.Reset(); t.statements[c.rowSQL] == nil {
			t.statements[c.rowSQL] = c.row
		} else {
			_ = c.row.Close()
		}
	}
	*c = cursor{table: t}
	return nil
}

// borrow takes a statement out of the table's cache for this cursor alone, because it stays at a row between calls.
func (c *cursor) borrow(sql string, parameters ...any) {
	c.row, c.rowSQL = c.table.statement(sql, parameters...), sql
	delete(c.table.statements, sql)
}

// hold runs work, and keeps what that has allocated charged until the cursor is closed.
func (c *cursor) hold(work func()) {
	t := c.table
	before := t.temporary
	work()
	size := t.temporary - before
	c.memory, t.held, t.temporary = c.memory+size, t.held+size, before
}

func (c *cursor) Filter(column int, plan string, arguments ...sqlite3.Value) error {
	t := c.table
	return t.run(func() {
		_ = c.Close()
		c.lowest, c.highest = math.MinInt64, math.MaxInt64
		for i, argument := range arguments {
			if plan[i] == planMatch {
				c.hold(func() { c.startSearch(argument.RawText(), column) })
			} else {
				c.narrow(plan[i], argument)
			}
		}
		const scan = selectAll + " WHERE x.rowid BETWEEN ? AND ? ORDER BY x.rowid"
		if c.search == nil && len(plan) > len(arguments) {
			c.borrow(scan+" DESC", c.lowest, c.highest)
		} else if c.search == nil {
			c.borrow(scan, c.lowest, c.highest)
		}
		c.advance()
	})
}

// narrow leaves out rows that cannot meet a condition on docid.
func (c *cursor) narrow(letter byte, value sqlite3.Value) {
	if value.Type() != sqlite3.INTEGER && letter != planDocid {
		return
	}
	if letter != planHighest {
		c.lowest = max(c.lowest, docidOf(value))
	}
	if letter != planLowest {
		c.highest = min(c.highest, docidOf(value))
	}
}

// docidOf returns a value as an integer. It converts a copy, since the value may be in use elsewhere in the statement.
func docidOf(value sqlite3.Value) int64 {
	number := value.Dup()
	number.NumericType()
	docid := number.Int64()
	_ = number.Close()
	return docid
}

func (c *cursor) startSearch(query []byte, column int) {
	t := c.table
	if column == len(t.columns) {
		column = anyColumn
	}
	root := t.parse(query, column)
	for _, phrase := range root.phrases(nil, true) {
		t.find(phrase)
	}
	c.search = t.newSearch(root)
}

func (c *cursor) Next() error { return c.table.run(c.advance) }

func (c *cursor) advance() {
	if c.search == nil {
		c.isLoaded, c.hasRow = true, c.row.Step()
		check(c.row.Err())
		if c.isDone = !c.hasRow; c.hasRow {
			c.docid = c.row.ColumnInt64(0)
		}
		return
	}
	docid, ok := c.search.next()
	for ok && docid < c.lowest {
		docid, ok = c.search.next()
	}
	c.docid, c.isDone, c.isLoaded = docid, !ok || docid > c.highest, false
}

// load reads the cursor's row from the content, and reports whether it is there. The user's own content table may lack
// it.
func (c *cursor) load() bool {
	if !c.isLoaded {
		if c.row == nil {
			c.borrow(selectRow)
		}
		check(c.row.Reset())
		check(c.row.BindInt64(1, c.docid))
		c.isLoaded, c.hasRow = true, c.row.Step()
		check(c.row.Err())
		failIfDamaged(!c.hasRow && !c.table.isExternal)
	}
	return c.hasRow
}

func (c *cursor) EOF() bool             { return c.isDone }
func (c *cursor) RowID() (int64, error) { return c.docid, nil }

func (c *cursor) Column(result sqlite3.Context, column int) error {
	switch column - len(c.table.columns) {
	case 0:
		result.ResultPointer(cursorPointer{c})
	case 1:
		result.ResultInt64(c.docid)
	case 2:
		result.ResultInt64(0)
	default:
		return c.table.run(func() {
			if c.load() {
				result.ResultValue(c.row.ColumnValue(1 + column))
			}
		})
	}
	return nil
}
