package fts4

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/runner/runner/internal/base/lazy"
)

const (
	maxQuerySize  = 64 << 10
	maxQueryTerms = 1000
	maxQueryDepth = 100
	// nodeCost is the memory for a term of a query, with its phrase and an operator.
	nodeCost = 400

	anyColumn = -1
	spaces    = " \t\n\r\v\f"
)

var (
	errLargeQuery = fmt.Errorf("the MATCH expression is too large: it may have %d KiB, %d terms and %d levels of parentheses",
		maxQuerySize>>10, maxQueryTerms, maxQueryDepth)
	keyword = lazy.Regexp(`^(OR|AND|NOT|NEAR(?:/(\d+))?)(?:[ \t\n\r\v\f"()]|$)`)
)

// A kind is that of a node in a query. The operators are in order from the one that binds most tightly.
type kind int

const (
	kindPhrase kind = iota
	kindNear
	kindNot
	kindAnd
	kindOr
)

var operators = map[string]kind{"NE": kindNear, "NO": kindNot, "AN": kindAnd, "OR": kindOr}

// A node is a phrase, or an operator with its two sides. The right side of a NEAR is a phrase, and the left a phrase or a NEAR.
type node struct {
	kind        kind
	left, right *node
	distance    int

	terms  []queryTerm
	column int
	// doclist has the position of the phrase's last term wherever the phrase occurs, and hits has those in the cursor's row.
	doclist, hits []byte
}

type queryTerm struct {
	text              []byte
	isPrefix, isFirst bool
}

// A parser reads SQLite's "enhanced" query syntax. What is no operator, bracket or quote is left to the tokenizer.
type parser struct {
	*table
	text, rest           []byte
	column, depth, count int
}

// parse returns the tree of a query, or nil if that has no phrase.
func (t *table) parse(text []byte, column int) *node {
	if len(text) > maxQuerySize {
		fail(errLargeQuery)
	}
	p := parser{table: t, text: text, rest: beforeZero(text), column: column}
	root := p.expression()
	p.require(p.depth == 0)
	return root
}

func (p *parser) require(isWellFormed bool) {
	if !isWellFormed {
		fail(fmt.Errorf("malformed MATCH expression: [%s]", beforeZero(p.text)))
	}
}

// expression reads up to a closing parenthesis, or to the end.
func (p *parser) expression() (root *node) {
	var operand, operator *node // These are the last operand, and an operator that waits for its right side.
	for next := p.next(); next != nil; next = p.next() {
		if isOperator := next.kind != kindPhrase && next.left == nil; isOperator {
			p.require(operand != nil && operator == nil && (next.kind != kindNear || operand.kind == kindPhrase))
			operator = next
			continue
		}
		if root == nil {
			root, operand = next, next
			continue
		}
		if operator == nil {
			operator = &node{kind: kindAnd}
		}
		p.require(operator.kind != kindNear || next.kind == kindPhrase)
		// The operator takes as its left side all that binds at least as tightly. The last operand may be in parentheses.
		place := &root
		for *place != operand && (*place).kind > operator.kind {
			place = &(*place).right
		}
		operator.left, operator.right = *place, next
		*place, operand, operator = operator, next, nil
	}
	p.require(operator == nil)
	return root
}

// next returns an operator without its sides, a phrase, or what is in parentheses. It returns nil where an expression ends.
func (p *parser) next() (n *node) {
	for n == nil {
		p.checkInterrupt()
		if p.rest = bytes.TrimLeft(p.rest, spaces); len(p.rest) == 0 {
			return nil
		}
		switch p.rest[0] {
		case ')':
			p.rest, p.depth = p.rest[1:], p.depth-1
			return nil
		case '(':
			if p.rest, p.depth = p.rest[1:], p.depth+1; p.depth > maxQueryDepth {
				fail(errLargeQuery)
			}
			n = p.expression()
		case '"':
			n = p.quotedPhrase()
		default:
			if n = p.operator(); n != nil {
				break
			}
			column := p.columnName()
			// SQLite takes a column's name that stands directly before a bracket or a quote for the end.
			if len(p.rest) == 0 || bytes.ContainsAny(p.rest[:1], `"()`) {
				return nil
			}
			n = p.word(column)
		}
	}
	return n
}

func (p *parser) operator() *node {
	match := keyword().FindSubmatch(p.rest)
	if match == nil {
		return nil
	}
	distance := int64(10)
	if match[2] != nil {
		var err error
		if distance, err = strconv.ParseInt(string(match[2]), 10, 32); err != nil {
			return nil
		}
	}
	p.rest = p.rest[len(match[1]):]
	return &node{kind: operators[string(match[1][:2])], distance: int(distance)}
}

func (p *parser) quotedPhrase() *node {
	text, rest, isClosed := bytes.Cut(p.rest[1:], []byte{'"'})
	p.require(isClosed)
	p.rest = rest
	n := &node{column: p.column}
	for token := range p.tokens(text) {
		n.terms = append(n.terms, p.term(text, token))
	}
	if n.terms == nil {
		p.countTerm()
	}
	return n
}

// columnName reads a name and a colon, if they come next, and returns the column in which to search.
func (p *parser) columnName() int {
	for column, name := range p.columns {
		if len(p.rest) > len(name) && p.rest[len(name)] == ':' && isSameName(name, string(p.rest[:len(name)])) {
			p.rest = p.rest[len(name)+1:]
			return column
		}
	}
	return p.column
}

// word reads one word as a phrase. It returns nil if there is none before the next bracket or quote.
func (p *parser) word(column int) *node {
	text := p.rest
	if end := bytes.IndexAny(text, `"()`); end >= 0 {
		text = text[:end]
	}
	for token := range p.tokens(text) {
		term := p.term(text, token)
		term.isFirst = term.isFirst && p.isFTS4
		if p.rest = p.rest[token.end:]; term.isPrefix {
			p.rest = p.rest[1:]
		}
		return &node{column: column, terms: []queryTerm{term}}
	}
	p.rest = p.rest[len(text):]
	return nil
}

func (p *parser) term(text []byte, t token) queryTerm {
	p.countTerm()
	return queryTerm{p.clone(t.term), bytes.HasPrefix(text[t.end:], []byte("*")), bytes.HasSuffix(text[:t.start], []byte("^"))}
}

func (p *parser) countTerm() {
	if p.count++; p.count > maxQueryTerms {
		fail(errLargeQuery)
	}
	p.charge(nodeCost)
}

// phrases appends the phrases of a query from left to right. Those after a NOT are among them only if withNegated is set.
func (n *node) phrases(to []*node, withNegated bool) []*node {
	switch {
	case n == nil:
		return to
	case n.kind == kindPhrase:
		return append(to, n)
	case n.kind == kindNot && !withNegated:
		return n.left.phrases(to, false)
	}
	return n.right.phrases(n.left.phrases(to, withNegated), withNegated)
}
