package fts4

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/runner/runner/internal/base/lazy"
)

const maxPrefixIndexes = 31

// sqlWord matches a name in any of SQL's quotes, or a bare one.
var sqlWord = lazy.Regexp(`'(?:[^']|'')*'|"(?:[^"]|"")*"|` + "`(?:[^`]|``)*`" + `|\[[^]]*]|[\w$[:^ascii:]]+`)

// options are what the arguments of CREATE VIRTUAL TABLE say.
type options struct {
	isFTS4, hasDocsize bool
	columns            []string
	notIndexed         []string
	tokenizer          tokenizer
	// prefixes has the length of the terms in each index. The first is 0, for the index of whole terms.
	prefixes []int
	// isExternal says that the rows are in the user's table contentTable. If that name is empty they are kept nowhere.
	isExternal   bool
	contentTable string
}

func parseOptions(module string, arguments []string) options {
	isFTS4 := lowerASCII(module) == "fts4"
	o := options{isFTS4: isFTS4, hasDocsize: isFTS4, prefixes: []int{0}}
	for _, argument := range arguments {
		first := sqlWord().FindString(argument)
		key, value, isOption := strings.Cut(argument, "=")
		namesTokenizer := lowerASCII(first) == "tokenize" && len(argument) > len(first) && strings.HasPrefix(argument, first)
		switch {
		case o.tokenizer == nil && namesTokenizer:
			o.tokenizer = newTokenizer(argument[len(first)+1:])
		case isOption && isFTS4:
			o.set(lowerASCII(key), unquote(value))
		default:
			o.columns = append(o.columns, unquote(first))
		}
	}
	if o.tokenizer == nil {
		o.tokenizer = simple
	}
	return o
}

func (o *options) set(key, value string) {
	switch {
	case key == "content":
		o.isExternal, o.contentTable = true, value
	case key == "notindexed":
		o.notIndexed = append(o.notIndexed, value)
	case key == "prefix":
		o.setPrefixes(value)
	case key == "matchinfo" && lowerASCII(value) == "fts3":
		o.hasDocsize = false
	case key == "order" && lowerASCII(value) == "asc":
	default:
		fail(fmt.Errorf("no such FTS4 option: %s=%s", key, value))
	}
}

func (o *options) setPrefixes(list string) {
	o.prefixes = []int{0}
	if list == "" {
		return
	}
	for item := range strings.SplitSeq(list, ",") {
		length, err := strconv.ParseUint(item, 10, 23)
		if length > 0 {
			o.prefixes = append(o.prefixes, int(length))
		}
		if err != nil || len(o.prefixes) > 1+maxPrefixIndexes {
			fail(fmt.Errorf("no such FTS4 option: prefix=%s; it takes up to %d numbers with commas between them", list, maxPrefixIndexes))
		}
	}
}

// indexedColumns returns the numbers of the columns that no notindexed= names.
func (o *options) indexedColumns() (indexed []int) {
	isLeftOut := make([]bool, len(o.columns))
	for _, name := range o.notIndexed {
		column := slices.IndexFunc(o.columns, func(column string) bool { return isSameName(column, name) })
		if column < 0 {
			fail(fmt.Errorf("no such column: %s", name))
		}
		isLeftOut[column] = true
	}
	for column := range o.columns {
		if !isLeftOut[column] {
			indexed = append(indexed, column)
		}
	}
	return indexed
}

func unquote(word string) string {
	if len(word) < 2 || !strings.Contains("'\"`[", word[:1]) {
		return word
	}
	closing := strings.Replace(word[:1], "[", "]", 1)
	return strings.ReplaceAll(strings.TrimSuffix(word[1:], closing), closing+closing, closing)
}

// isSameName compares as SQLite does, to which only ASCII letters have a case.
func isSameName(a, b string) bool { return len(a) == len(b) && lowerASCII(a) == lowerASCII(b) }

func lowerASCII(name string) string { return string(appendLower(nil, []byte(name))) }
