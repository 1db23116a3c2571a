package wast

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// A node is an atom, a string or a list.
type node struct {
	// source is the node as it was written, and line is where it starts.
	source   string
	line     int
	children []node
}

func (n node) isString() bool { return strings.HasPrefix(n.source, `"`) }

// at returns a child, or else an empty node.
func (n node) at(index int) node {
	if index < len(n.children) {
		return n.children[index]
	}
	return node{}
}

func (n node) head() string { return n.at(0).source }

func (n node) from(index int) []node { return n.children[min(index, len(n.children)):] }

var escape = regexp.MustCompile(`\\(u\{[0-9a-fA-F_]+\}|[0-9a-fA-F]{2}|.)`)

// text returns a string's content.
func (n node) text() string {
	if !n.isString() {
		fail("%.40q is not a string", n.source)
	}
	return escape.ReplaceAllStringFunc(n.source[1:len(n.source)-1], func(escaped string) string {
		code, _ := strconv.ParseUint(strings.NewReplacer(`\`, "", "u{", "", "}", "", "_", "").Replace(escaped), 16, 32)
		switch len(escaped) {
		case len(`\n`):
			return strings.NewReplacer("n", "\n", "t", "\t", "r", "\r").Replace(escaped[1:])
		case len(`\ff`):
			return string([]byte{byte(code)})
		}
		return string(rune(code))
	})
}

type parser struct {
	script   string
	at, line int
}

var (
	blank = regexp.MustCompile(`^(?:\s+|;;.*)*`)
	atom  = regexp.MustCompile(`^(?:\$?"(?:[^"\\]|\\.)*"|[^\s()";]+)`)
)

func parse(script string) (nodes []node, err error) {
	p := &parser{script: script, line: 1}
	if err := attempt(func() { nodes = p.nodes() }); err != nil {
		return nil, fmt.Errorf("line %d: %w", p.line, err)
	}
	if p.rest() != "" {
		return nil, fmt.Errorf("line %d: a ) closes nothing", p.line)
	}
	return nodes, nil
}

func (p *parser) rest() string { return p.script[p.at:] }

func (p *parser) advance(n int) {
	p.line += strings.Count(p.rest()[:n], "\n")
	p.at += n
}

func (p *parser) skip(prefix string) bool {
	found := strings.HasPrefix(p.rest(), prefix)
	if found {
		p.advance(len(prefix))
	}
	return found
}

func (p *parser) skipBlockComment() {
	for !p.skip(";)") {
		switch {
		case p.rest() == "":
			fail("a comment is not closed")
		case p.skip("(;"):
			p.skipBlockComment()
		default:
			p.advance(1)
		}
	}
}

// nodes reads up to a closing parenthesis or the end.
func (p *parser) nodes() (nodes []node) {
	for {
		p.advance(len(blank.FindString(p.rest())))
		n, start := node{line: p.line}, p.at
		switch {
		case p.rest() == "" || p.rest()[0] == ')':
			return nodes
		case p.skip("(;"):
			p.skipBlockComment()
			continue
		case p.skip("("):
			n.children = p.nodes()
			if !p.skip(")") {
				fail("a ( is not closed")
			}
		default:
			p.advance(len(atom.FindString(p.rest())))
		}
		if p.at == start {
			fail("%.20q cannot be read", p.rest())
		}
		n.source = p.script[start:p.at]
		nodes = append(nodes, n)
	}
}
